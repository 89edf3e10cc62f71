# A client's structs and arrays, checked and turned into the core's records, which are free to change.
# Each function returns 0 or a status of glmcore.h.
from libc.math cimport NAN
from libc.stdint cimport PTRDIFF_MAX, int64_t, uintptr_t
from libc.string cimport memcpy, memset

from glmcore._core.design cimport (
    KIND_FLOAT32, KIND_FLOAT64, KIND_INT8, KIND_INT16, KIND_INT32, KIND_INT64, KIND_UINT8, Data, Design,
    Vector, shape_data, store_dense)
from glmcore._core.model cimport Model
from glmcore.capi cimport (
    GLMCORE_BAD_ARRAY, GLMCORE_BAD_OPTION, GLMCORE_BAD_RESULT, GLMCORE_BAD_SHAPE, GLMCORE_BAD_SOURCE,
    GLMCORE_BAD_STRUCT, GLMCORE_INT64, GLMCORE_UNWANTED_TRIALS, glmcore_data, glmcore_options, glmcore_result,
    glmcore_rows, glmcore_source, glmcore_vector)


cdef extern from "glmcore.h":
    """
    #define END_OF(type, field) (offsetof(type, field) + sizeof ((type *)0)->field)
    """
    # Where each struct ended in its first version. These stay as they are when fields are appended.
    size_t FIRST_DATA "END_OF(glmcore_data, offset)"
    size_t FIRST_SOURCE "END_OF(glmcore_source, context)"
    size_t FIRST_LINK "END_OF(glmcore_link, context)"
    size_t FIRST_FAMILY "END_OF(glmcore_family, fixed_dispersion)"
    size_t FIRST_OPTIONS "END_OF(glmcore_options, start)"
    size_t FIRST_RESULT "END_OF(glmcore_result, theta)"
    size_t FIRST_ROWS "END_OF(glmcore_rows, bad_row)"
    size_t FIRST_BATCH "END_OF(glmcore_batch, theta)"
    size_t FIRST_BATCH_RESULT "END_OF(glmcore_batch_result, shortcut_fits)"

# Within these, no size overflows: neither LAPACK's 32-bit ones nor the workspace's.
cdef int64_t MOST_ROWS = <int64_t>1 << 40
cdef int64_t MOST_COLUMNS = 32767 if sizeof(size_t) >= 8 else 4095
# The most values in an array of the workspace that grows with the rows or the clusters, or in an output.
cdef int64_t MOST_DOUBLES = PTRDIFF_MAX // (8 * sizeof(double))

# By glmcore.h's type codes.
cdef int KINDS[7]
cdef int64_t SIZES[7]
KINDS[:] = [KIND_FLOAT64, KIND_FLOAT32, KIND_INT8, KIND_UINT8, KIND_INT16, KIND_INT32, KIND_INT64]
SIZES[:] = [8, 4, 1, 1, 2, 4, 8]


cdef inline bint is_first_version(size_t given, size_t first_size) noexcept nogil:
    """Whether a struct has that version's size, with any padding."""
    return first_size <= given < first_size + sizeof(int64_t)


cdef inline bint is_known_size(size_t given, size_t first_size, size_t size) noexcept nogil:
    return given == size or (given < size and is_first_version(given, first_size))


cdef int copy_struct(const void* given, size_t first_size, void* out, size_t size) noexcept nogil:
    """Fields that an older client lacks become 0, which must be their default."""
    cdef size_t known = 0
    if given != NULL:
        memcpy(&known, given, sizeof(size_t))
    if not is_known_size(known, first_size, size):
        return GLMCORE_BAD_STRUCT
    memset(out, 0, size)
    memcpy(out, given, size if known == size else first_size)
    return 0


cdef inline bint misaligned(const void* values) noexcept nogil:
    # A number needs no more alignment than a pointer on any machine of ours.
    return <uintptr_t>values % sizeof(void*) != 0


cdef int write_defaults(glmcore_options* given, size_t size) noexcept nogil:
    if given == NULL or not is_known_size(size, FIRST_OPTIONS, sizeof(glmcore_options)):
        return GLMCORE_BAD_STRUCT
    memset(given, 0, size)
    given.size = size
    given.family = "normal"
    given.family_parameter = given.link_power = NAN
    given.intercept = 1
    return 0


cdef int copy_options(const glmcore_options* given, glmcore_options* out) noexcept nogil:
    if copy_struct(given, FIRST_OPTIONS, out, sizeof(glmcore_options)):
        return GLMCORE_BAD_STRUCT
    return 0 if out.intercept in (0, 1) else GLMCORE_BAD_OPTION


cdef int copy_data(const glmcore_data* given, glmcore_data* out) noexcept nogil:
    return copy_struct(given, FIRST_DATA, out, sizeof(glmcore_data))


cdef int copy_source(const glmcore_source* given, glmcore_source* out) noexcept nogil:
    if copy_struct(given, FIRST_SOURCE, out, sizeof(glmcore_source)):
        return GLMCORE_BAD_STRUCT
    return GLMCORE_BAD_SOURCE if out.read == NULL or out.most_rows < 1 else 0


cdef int copy_result(const glmcore_result* given, glmcore_result* out) noexcept nogil:
    return copy_struct(given, FIRST_RESULT, out, sizeof(glmcore_result))


cdef int copy_rows(const glmcore_rows* given, glmcore_rows* out) noexcept nogil:
    if copy_struct(given, FIRST_ROWS, out, sizeof(glmcore_rows)):
        return GLMCORE_BAD_STRUCT
    if (misaligned(out.linear_predictor) or misaligned(out.se_linear_predictor) or misaligned(out.mean)
            or misaligned(out.se_mean) or misaligned(out.deviance_residual)
            or misaligned(out.pearson_residual) or misaligned(out.leverage)):
        return GLMCORE_BAD_RESULT
    return 0


cdef int check_result(const glmcore_result* result, int64_t width) noexcept nogil:
    if (result.width != width or misaligned(result.coef) or misaligned(result.se) or misaligned(result.cov)
            or misaligned(result.factor) or result.coef == NULL or result.se == NULL
            or (width and result.coef == result.se)):
        return GLMCORE_BAD_RESULT
    return 0


cdef int read_shape(int64_t rows, int64_t columns, bint intercept, Data* out) noexcept nogil:
    shape_data(out, rows, columns, intercept)
    return 0 if 0 <= rows <= MOST_ROWS and 0 <= columns <= MOST_COLUMNS else GLMCORE_BAD_SHAPE


cdef bint can_step(int64_t count, int64_t stride, int64_t type, bint may_repeat) noexcept nogil:
    """A stride shorter than a value was counted in values."""
    cdef int64_t longest = PTRDIFF_MAX // 4 // max(count, 1)
    return 0 <= type <= GLMCORE_INT64 and (
        count <= 1 or (stride == 0 and may_repeat) or SIZES[type] <= stride <= longest
        or -longest <= stride <= -SIZES[type])


cdef inline bint allows_constants(const glmcore_data* data) noexcept nogil:
    """Version 1 promised to refuse a stride that was left at 0."""
    return not is_first_version(data.size, FIRST_DATA)


cdef int read_vector(const glmcore_data* data, const glmcore_vector* given, Vector* out) noexcept nogil:
    if given.data == NULL:
        return 0
    if not can_step(data.rows, given.stride, given.type, allows_constants(data)):
        return GLMCORE_BAD_ARRAY
    out.data = <const char*>given.data
    out.stride = given.stride if data.rows > 1 else SIZES[given.type]
    out.kind = KINDS[given.type]
    return 0


cdef int read_matrix(const glmcore_data* data, Design* out) noexcept nogil:
    cdef bint may_repeat = allows_constants(data)
    if out.columns == 0:
        return 0
    if not (data.x.data != NULL and can_step(out.rows, data.x.row_stride, data.x.type, may_repeat)
            and can_step(out.columns, data.x.column_stride, data.x.type, may_repeat)):
        return GLMCORE_BAD_ARRAY
    store_dense(out, data.x.data, KINDS[data.x.type],
                data.x.row_stride if out.rows > 1 else SIZES[data.x.type],
                data.x.column_stride if out.columns > 1 else SIZES[data.x.type])
    return 0


cdef int read_arrays(const glmcore_data* data, const Model* model, bint intercept, bint responses,
                     Data* out) noexcept nogil:
    """From what `copy_data` gave. Without `responses`, only x and the offset are read."""
    cdef int status = read_shape(data.rows, data.columns, intercept, out)
    if status or data.rows == 0:
        return status
    status = read_matrix(data, &out.design) or read_vector(data, &data.offset, &out.offset)
    if status or not responses:
        return status
    if data.y.data == NULL:
        return GLMCORE_BAD_ARRAY
    if data.trials.data != NULL and not model.family.has_trials:
        return GLMCORE_UNWANTED_TRIALS
    return (read_vector(data, &data.y, &out.y) or read_vector(data, &data.trials, &out.trials)
            or read_vector(data, &data.weights, &out.weights))
