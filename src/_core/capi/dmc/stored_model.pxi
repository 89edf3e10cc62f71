# The format of DMC's `model` array, which users may store.
#
# Version 1: the header below; nvar slots that begin with the predictors' columns; the p coefficients; and p
# rows of p values. The first `rank` rows are a root of the unscaled covariance, and the others span the
# design's null space. Unused slots and rows are 0.
from libc.math cimport INFINITY, floor, isfinite
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from glmcore._core.solver cimport Result


cdef enum:
    HEADER_SIZE = 14

cdef enum:
    VERSION
    MARK
    NVAR
    WIDTH
    RANK
    YVAR
    BDVAR
    IWTS
    IOFF
    LINK
    YCUT
    SCALE

cdef enum:
    FORMAT_VERSION = 1
    FORMAT_MARK = 0x474c4d43  # "GLMC"


cdef inline int64_t model_size(int64_t width, int64_t nvar) noexcept nogil:
    return 3 * width * (width + 1) // 2 + nvar + HEADER_SIZE


cdef void store_model(const Reader* reader, const Result* result, double* model) noexcept nogil:
    cdef const RecordLayout* layout = &reader.layout
    cdef int64_t j, nvar = reader.records.nvar, width = reader.shape.design.columns + 1
    cdef double* coef = model + HEADER_SIZE + nvar
    memset(model, 0, model_size(width, nvar) * sizeof(double))
    model[VERSION] = FORMAT_VERSION
    model[MARK] = FORMAT_MARK
    model[NVAR] = nvar
    model[WIDTH] = width
    model[RANK] = result.rank
    model[YVAR] = layout.yvar
    model[BDVAR] = layout.bdvar
    model[IWTS] = layout.iwts
    model[IOFF] = max(layout.ioff, -1)  # the format has one way to say that there is no offset
    model[LINK] = layout.link
    model[YCUT] = layout.ycut
    model[SCALE] = result.dispersion
    for j in range(width - 1):
        model[HEADER_SIZE + j] = reader.predictors[j]
    memcpy(coef, result.coef, width * sizeof(double))
    memcpy(coef + width, result.root, result.rank * width * sizeof(double))
    memcpy(coef + width + result.rank * width, result.null, result.nullity * width * sizeof(double))


cdef inline bint is_whole(double value, double low, double high) noexcept nogil:
    return low <= value <= high and value == floor(value)


cdef int64_t stored_size(const double* model) noexcept nogil:
    """The length that the header implies, or 0 if it is not that of a model."""
    if not (model != NULL and <size_t>model % sizeof(void*) == 0 and model[VERSION] == FORMAT_VERSION
            and model[MARK] == FORMAT_MARK and is_whole(model[NVAR], 2, 2.0 ** 53)
            and is_whole(model[WIDTH], 1, min(model[NVAR], 2.0 ** 15))
            and is_whole(model[RANK], 0, model[WIDTH])):
        return 0
    return model_size(<int64_t>model[WIDTH], <int64_t>model[NVAR])


cdef int load_layout(const double* model, long nvar, RecordLayout* layout, long* columns) noexcept nogil:
    """Read all but the predictors' columns. Returns the number of a bad argument, or 0."""
    cdef int slot
    if not stored_size(model):
        return 9
    if model[NVAR] != nvar:
        return 2
    for slot in range(YVAR, IOFF + 1):
        if not is_whole(model[slot], -1, nvar - 1):
            return 9
    if not (is_whole(model[LINK], 1, 127) and 0 < model[SCALE] < INFINITY):
        return 9
    layout[0] = RecordLayout(0, NULL, <long>model[YVAR], model[YCUT], <long>model[BDVAR], <long>model[IWTS],
                             <long>model[IOFF], <char>model[LINK])
    columns[0] = <long>model[WIDTH] - 1
    return 9 if check_layout(layout, nvar) else 0


cdef bint load_fit(const double* model, Reader* reader, double* root, Fitted* fitted) noexcept nogil:
    """Read the rest, into a reader begun with the layout and a square `root`. False if it is damaged."""
    cdef int64_t j, nvar = reader.records.nvar, width = reader.shape.design.columns + 1
    cdef int64_t rank = <int64_t>model[RANK]
    cdef const double* coef = model + HEADER_SIZE + nvar
    for j in range(width - 1):
        if not is_whole(model[HEADER_SIZE + j], 0, nvar - 1):
            return False
        reader.predictors[j] = <long>model[HEADER_SIZE + j]
    for j in range(width * (width + 1)):
        if not isfinite(coef[j]):
            return False
    memset(root, 0, width * width * sizeof(double))
    memcpy(root, coef + width, rank * width * sizeof(double))
    fitted.coef = coef
    fitted.se = fitted.meat = NULL
    fitted.root = root
    fitted.null = coef + width + rank * width
    fitted.nullity = width - rank
    fitted.dispersion = model[SCALE]
    return True
