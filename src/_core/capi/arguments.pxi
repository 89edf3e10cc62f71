# A C client's structs, checked and turned into the core's records, which are free to change.
# Each function returns 0 or a status of glmcore.h.
from libc.math cimport INFINITY, NAN, isinf, isnan
from libc.stdint cimport PTRDIFF_MAX, int64_t, uintptr_t
from libc.string cimport memcpy, memset

from glmcore._core.base cimport ABORTED
from glmcore._core.design cimport (
    KIND_FLOAT32, KIND_FLOAT64, KIND_INT8, KIND_INT16, KIND_INT32, KIND_INT64, KIND_UINT8, Data, Design,
    Vector, shape_data, store_dense)
from glmcore._core.kernel cimport find_family, find_link, set_link
from glmcore._core.model cimport (
    CustomFamily, CustomLink, Family, Function, Link, Model, complete_model, set_custom_family,
    set_custom_link, set_family)
from glmcore._core.solver cimport (
    AUTO, CHOLESKY, FIRTH, FIRTH_FALLBACK, MEAN_DEVIANCE, NO_FIRTH, PEARSON, QR, Policy)
from glmcore.capi cimport (
    GLMCORE_ABORTED, GLMCORE_BAD_ARRAY, GLMCORE_BAD_FAMILY, GLMCORE_BAD_LINK, GLMCORE_BAD_OPTION,
    GLMCORE_BAD_RESULT, GLMCORE_BAD_SHAPE, GLMCORE_BAD_SOURCE, GLMCORE_BAD_STRUCT, GLMCORE_CHOLESKY,
    GLMCORE_FIRTH, GLMCORE_FIRTH_FALLBACK, GLMCORE_INT64, GLMCORE_MEAN_DEVIANCE, GLMCORE_PEARSON, GLMCORE_QR,
    GLMCORE_UNWANTED_TRIALS, glmcore_data, glmcore_family, glmcore_link, glmcore_options, glmcore_result,
    glmcore_rows, glmcore_source, glmcore_vector)


cdef extern from "glmcore.h":
    """
    #define END_OF(type, field) (offsetof(type, field) + sizeof ((type *)0)->field)
    """
    # Where each struct ended in version 1. These stay as they are when fields are appended.
    size_t FIRST_DATA "END_OF(glmcore_data, offset)"
    size_t FIRST_SOURCE "END_OF(glmcore_source, context)"
    size_t FIRST_LINK "END_OF(glmcore_link, context)"
    size_t FIRST_FAMILY "END_OF(glmcore_family, fixed_dispersion)"
    size_t FIRST_OPTIONS "END_OF(glmcore_options, start)"
    size_t FIRST_RESULT "END_OF(glmcore_result, theta)"
    size_t FIRST_ROWS "END_OF(glmcore_rows, bad_row)"

# Within these, no size overflows: neither LAPACK's 32-bit ones nor the workspace's.
cdef int64_t MOST_ROWS = <int64_t>1 << 40
cdef int64_t MOST_COLUMNS = 32767 if sizeof(size_t) >= 8 else 4095

# By glmcore.h's type codes.
cdef int KINDS[7]
cdef int64_t SIZES[7]
KINDS[:] = [KIND_FLOAT64, KIND_FLOAT32, KIND_INT8, KIND_UINT8, KIND_INT16, KIND_INT32, KIND_INT64]
SIZES[:] = [8, 4, 1, 1, 2, 4, 8]

cdef struct ClientModel:
    # The model points at the other two, so this must not be copied.
    Model model
    CustomFamily family
    CustomLink link


cdef int copy_struct(const void* given, size_t first_size, void* out, size_t size) noexcept nogil:
    """Fields that an older client lacks become 0, which must be their default."""
    cdef size_t known = 0
    if given != NULL:
        memcpy(&known, given, sizeof(size_t))
    if not first_size <= known <= size:
        return GLMCORE_BAD_STRUCT
    memset(out, 0, size)
    memcpy(out, given, known)
    return 0


cdef inline bint misaligned(const double* values) noexcept nogil:
    # A double needs no more alignment than a pointer on any machine of ours.
    return <uintptr_t>values % sizeof(void*) != 0


cdef int write_defaults(glmcore_options* given, size_t size) noexcept nogil:
    if given == NULL or not FIRST_OPTIONS <= size <= sizeof(glmcore_options):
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


cdef bint can_step(int64_t count, int64_t stride, int64_t type) noexcept nogil:
    """A stride shorter than a value was left at 0, or counted in values."""
    cdef int64_t longest = PTRDIFF_MAX // 4 // max(count, 1)
    return 0 <= type <= GLMCORE_INT64 and (
        count <= 1 or SIZES[type] <= stride <= longest or -longest <= stride <= -SIZES[type])


cdef int read_vector(const glmcore_vector* given, int64_t rows, Vector* out) noexcept nogil:
    if given.data == NULL:
        return 0
    if not can_step(rows, given.stride, given.type):
        return GLMCORE_BAD_ARRAY
    out.data = <const char*>given.data
    out.stride = given.stride if rows > 1 else SIZES[given.type]
    out.kind = KINDS[given.type]
    return 0


cdef int read_matrix(const glmcore_data* given, Design* out) noexcept nogil:
    if out.columns == 0:
        return 0
    if not (given.x.data != NULL and can_step(out.rows, given.x.row_stride, given.x.type)
            and can_step(out.columns, given.x.column_stride, given.x.type)):
        return GLMCORE_BAD_ARRAY
    store_dense(out, given.x.data, KINDS[given.x.type],
                given.x.row_stride if out.rows > 1 else SIZES[given.x.type],
                given.x.column_stride if out.columns > 1 else SIZES[given.x.type])
    return 0


cdef int read_arrays(const glmcore_data* given, const Model* model, bint intercept, bint responses,
                     Data* out) noexcept nogil:
    """Without `responses`, only x and the offset are read."""
    cdef glmcore_data data
    cdef int status = (copy_struct(given, FIRST_DATA, &data, sizeof(glmcore_data))
                       or read_shape(data.rows, data.columns, intercept, out))
    if status or data.rows == 0:
        return status
    status = read_matrix(&data, &out.design) or read_vector(&data.offset, data.rows, &out.offset)
    if status or not responses:
        return status
    if data.y.data == NULL:
        return GLMCORE_BAD_ARRAY
    if data.trials.data != NULL and not model.family.has_trials:
        return GLMCORE_UNWANTED_TRIALS
    return (read_vector(&data.y, data.rows, &out.y)
            or read_vector(&data.trials, data.rows, &out.trials)
            or read_vector(&data.weights, data.rows, &out.weights))


cdef int read_named_family(const glmcore_options* options, Model* model) noexcept nogil:
    cdef const Family* family = find_family(options.family)
    if family == NULL or family.is_internal:
        return GLMCORE_BAD_FAMILY
    # A parameter that nothing reads was meant for another model than the one that would be fitted.
    if family.set_parameter == NULL and not isnan(options.family_parameter):
        return GLMCORE_BAD_FAMILY
    return 0 if set_family(model, family, options.family_parameter) else GLMCORE_BAD_FAMILY


cdef int read_family(const glmcore_options* options, ClientModel* out) noexcept nogil:
    cdef glmcore_family custom
    if options.custom_family == NULL:
        return read_named_family(options, &out.model)
    if copy_struct(options.custom_family, FIRST_FAMILY, &custom, sizeof(glmcore_family)):
        return GLMCORE_BAD_STRUCT
    if custom.variance == NULL or custom.deviance == NULL or custom.fixed_dispersion not in (0, 1):
        return GLMCORE_BAD_FAMILY
    if custom.low == custom.high == 0:
        custom.low = custom.high = NAN
    elif not custom.low < custom.high:
        return GLMCORE_BAD_FAMILY
    out.family.variance = Function(custom.variance, custom.context)
    out.family.deviance = custom.deviance
    out.family.deviance_context = custom.context
    if set_custom_family(&out.model, &out.family, custom.low, custom.high, custom.fixed_dispersion):
        return GLMCORE_ABORTED
    return 0


cdef int read_named_link(const glmcore_options* options, Model* model) noexcept nogil:
    cdef const Link* link = find_link(options.link if options.link != NULL else model.family.default_link)
    if link == NULL or not (link.takes_power or isnan(options.link_power)):
        return GLMCORE_BAD_LINK
    return 0 if set_link(model, link, options.link_power) else GLMCORE_BAD_LINK


cdef int read_link(const glmcore_options* options, ClientModel* out) noexcept nogil:
    cdef glmcore_link custom
    if options.custom_link == NULL:
        return read_named_link(options, &out.model)
    if copy_struct(options.custom_link, FIRST_LINK, &custom, sizeof(glmcore_link)):
        return GLMCORE_BAD_STRUCT
    if custom.link == NULL or custom.inverse == NULL or custom.derivative == NULL:
        return GLMCORE_BAD_LINK
    out.link.forward = Function(custom.link, custom.context)
    out.link.inverse = Function(custom.inverse, custom.context)
    out.link.derivative = Function(custom.derivative, custom.context)
    return GLMCORE_ABORTED if set_custom_link(&out.model, &out.link) else 0


cdef int read_model(const glmcore_options* options, ClientModel* out) noexcept nogil:
    cdef int status
    memset(out, 0, sizeof(ClientModel))
    status = read_family(options, out) or read_link(options, out)
    if status:
        return status
    status = complete_model(&out.model)
    return GLMCORE_ABORTED if status == ABORTED else GLMCORE_BAD_LINK if status else 0


cdef int read_policy(const glmcore_options* options, const Model* model, int64_t width,
                     Policy* out) noexcept nogil:
    cdef int64_t j
    cdef bint allows_firth = model.family.allows_firth and not model.estimates_theta
    if not (0 <= options.method <= GLMCORE_CHOLESKY and options.min_norm in (0, 1)
            and 0 <= options.firth <= (GLMCORE_FIRTH_FALLBACK if allows_firth else 0)
            and (0 <= options.dispersion < INFINITY
                 or options.dispersion == GLMCORE_PEARSON or options.dispersion == GLMCORE_MEAN_DEVIANCE)
            and 0 <= options.tol < INFINITY and 0 <= options.eps < 1 and options.maxit >= 0
            and not misaligned(options.start)):
        return GLMCORE_BAD_OPTION
    for j in range(width):
        if options.start != NULL and isinf(options.start[j]):
            return GLMCORE_BAD_OPTION
    memset(out, 0, sizeof(Policy))
    out.method = (QR if options.method == GLMCORE_QR else CHOLESKY if options.method == GLMCORE_CHOLESKY
                  else AUTO)
    out.firth = (FIRTH if options.firth == GLMCORE_FIRTH
                 else FIRTH_FALLBACK if options.firth == GLMCORE_FIRTH_FALLBACK else NO_FIRTH)
    out.min_norm = options.min_norm
    out.dispersion = options.dispersion
    if options.dispersion < 0:
        out.dispersion = PEARSON if options.dispersion == GLMCORE_PEARSON else MEAN_DEVIANCE
    out.tolerance = options.tol
    out.rank_tolerance = options.eps
    out.most_iterations = min(options.maxit, <int64_t>1 << 31)
    out.start = options.start
    return 0
