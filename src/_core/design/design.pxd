# The data: a design matrix in whichever way it is stored, and the vectors that go with its rows. Only this
# file and the kernel's table of storages know the ways. Nothing here reads a value.
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset


cdef extern from "design/kinds.h":
    enum:
        KIND_FLOAT64
        KIND_FLOAT32
        KIND_INT8
        KIND_UINT8
        KIND_INT16
        KIND_INT32
        KIND_INT64

cdef enum:
    DENSE  # any type, with any strides
    CSR  # compressed sparse rows
    PACKED  # padded columns of doubles, already centred and scaled
    CODED  # groups of columns: factors as codes, and numbers
    STORAGES

cdef enum:
    LANES = 8  # doubles in the widest vector, to a multiple of which columns are padded

cdef struct ColumnGroup:
    # Columns of which a row has at most one: code c is column first + c - 1, and code 0 is none of them.
    # Groups follow one another, but those that share their codes may interleave, as for a factor by a spline.
    int64_t first, count
    const char* codes  # null for a single column of numbers
    int kind  # of the codes: KIND_UINT8, KIND_INT16 or KIND_INT32
    const double* numbers  # the value in that column, or null for 1

cdef struct Design:
    int storage
    int64_t rows
    int64_t columns  # without the intercept
    bint intercept
    # DENSE and CSR
    const char* values
    int kind
    # DENSE, in bytes
    int64_t row_stride, column_stride
    # CSR
    const char* starts
    const char* indices
    bint wide_indices
    int64_t stored
    int64_t entries  # those of them that are in these rows
    # PACKED
    const double** packed
    const double* reach  # each column's largest magnitude, if all are known to be finite
    # CODED
    const ColumnGroup* groups
    int64_t group_count
    int64_t coded_groups  # those of them that have codes
    int64_t first_row  # in the groups' arrays

cdef struct Vector:
    const char* data  # null if absent
    int64_t stride  # in bytes
    int kind

cdef struct Data:
    Design design
    Vector y, trials, weights, offset
    Vector means  # to start from
    # How many copies each row stands for. The weights already include them, so they serve only to count the
    # observations, and where a term is not linear in its row's weight.
    Vector frequencies


cdef inline int64_t padded(int64_t count) noexcept nogil:
    return (count + LANES - 1) & ~<int64_t>(LANES - 1)


cdef inline int64_t packed_spacing(int64_t rows) noexcept nogil:
    """Between packed columns. An odd number of cache lines keeps them in different cache sets."""
    return padded(rows) | LANES


cdef inline int64_t design_width(const Design* design) noexcept nogil:
    """The number of coefficients."""
    return design.columns + design.intercept


cdef inline int64_t code_size(int kind) noexcept nogil:
    return 1 if kind == KIND_UINT8 else 2 if kind == KIND_INT16 else 4


cdef inline int64_t sparse_index(const Design* design, const char* array, int64_t i) noexcept nogil:
    return (<const int64_t*>array)[i] if design.wide_indices else (<const int32_t*>array)[i]


cdef inline Vector doubles_vector(const double* values) noexcept nogil:
    return Vector(<const char*>values, sizeof(double), KIND_FLOAT64)


# ---- Making one

cdef inline void shape_data(Data* data, int64_t rows, int64_t columns, bint intercept) noexcept nogil:
    """Data of this shape, as yet without values."""
    memset(data, 0, sizeof(Data))
    data.design.rows = rows
    data.design.columns = columns
    data.design.intercept = intercept


cdef inline void store_dense(Design* design, const void* values, int kind, int64_t row_stride,
                             int64_t column_stride) noexcept nogil:
    design.storage = DENSE
    design.values = <const char*>values
    design.kind = kind
    design.row_stride = row_stride
    design.column_stride = column_stride


cdef inline void store_csr(Design* design, const void* values, int kind, const void* starts,
                           const void* indices, bint wide_indices, int64_t stored) noexcept nogil:
    design.storage = CSR
    design.values = <const char*>values
    design.kind = kind
    design.starts = <const char*>starts
    design.indices = <const char*>indices
    design.wide_indices = wide_indices
    design.stored = design.entries = stored


cdef inline void store_packed(Design* design, const double** columns, const double* reach) noexcept nogil:
    design.storage = PACKED
    design.packed = columns
    design.reach = reach


cdef inline void store_groups(Design* design, const ColumnGroup* groups, int64_t count) noexcept nogil:
    cdef int64_t index
    design.storage = CODED
    design.groups = groups
    design.group_count = count
    design.coded_groups = design.first_row = 0
    for index in range(count):
        design.coded_groups += groups[index].codes != NULL


# ---- Taking part of one

cdef inline void shift_vector(Vector* vector, int64_t bytes_) noexcept nogil:
    if vector.data != NULL:
        vector.data += bytes_


cdef inline void shift_design(Design* design, int64_t bytes_) noexcept nogil:
    """To another matrix of a dense stack. Any other storage is shared by the whole stack."""
    if design.storage == DENSE and design.values != NULL:
        design.values += bytes_


cdef inline void keep_columns(Design* design, int64_t first, int64_t count) noexcept nogil:
    """Narrow a dense design to a run of its columns, without the intercept."""
    shift_design(design, first * design.column_stride)
    design.columns = count
    design.intercept = False


cdef inline void keep_rows(Data* data, int64_t first, int64_t count) noexcept nogil:
    """Narrow the data, which must not be packed, to a run of their rows."""
    cdef Design* design = &data.design
    design.rows = count
    if design.storage == CSR:
        design.starts += first * (8 if design.wide_indices else 4)
        design.entries = min(max(sparse_index(design, design.starts, count), 0), design.stored)
        design.entries -= min(max(sparse_index(design, design.starts, 0), 0), design.entries)
    elif design.storage == CODED:
        design.first_row += first
    shift_design(design, first * design.row_stride)
    shift_vector(&data.y, first * data.y.stride)
    shift_vector(&data.trials, first * data.trials.stride)
    shift_vector(&data.weights, first * data.weights.stride)
    shift_vector(&data.offset, first * data.offset.stride)
    shift_vector(&data.means, first * data.means.stride)
    shift_vector(&data.frequencies, first * data.frequencies.stride)


# ---- What can be done with one, and at what cost

cdef inline bint can_pack(const Design* design) noexcept nogil:
    """Whether its rows can be copied in any order, or its columns packed whole."""
    return design.storage == DENSE


cdef inline bint is_packed(const Design* design) noexcept nogil:
    return design.storage == PACKED


cdef inline bint skips_zeros(const Design* design) noexcept nogil:
    """Whether work is done for the stored entries alone, which centring would multiply."""
    return design.storage in (CSR, CODED)


cdef inline bint has_groups(const Design* design) noexcept nogil:
    return design.storage == CODED


cdef inline int64_t most_entries(const Design* design) noexcept nogil:
    """In a row of a design that skips zeros, with the intercept."""
    return design.intercept + (design.group_count if has_groups(design) else design.columns)


cdef inline double entries_a_row(const Design* design) noexcept nogil:
    """Of a design that skips zeros."""
    return design.group_count if has_groups(design) else design.entries / (design.rows + 0.25)


cdef inline bint is_thin(const Design* design) noexcept nogil:
    """Whether it has so few entries that their products, even in twice the precision, cost less than QR."""
    return skips_zeros(design) and 4 * entries_a_row(design) < design.columns


cdef inline int64_t spare_places(const Design* design) noexcept nogil:
    """When it is read in place, a row with no column in a coded group is sent past the last coefficient."""
    return design.coded_groups if has_groups(design) else 0


cdef inline bint can_read_in_place(const Design* design) noexcept nogil:
    """Whether its products need no copy: if dense, floats whose columns, or whole vectors of a row, are
    contiguous."""
    cdef int64_t size = 8 if design.kind == KIND_FLOAT64 else 4
    if design.storage != DENSE:
        return skips_zeros(design)
    return (design.columns > 0 and (design.kind == KIND_FLOAT64 or design.kind == KIND_FLOAT32)
            and (design.row_stride == size or (design.column_stride == size and design.columns >= LANES)))
