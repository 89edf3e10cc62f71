from libc.stdint cimport int64_t

from glmcore._core.records cimport Arena, Data
from glmcore.capi cimport glmcore_dmc_function


# The codes of `info` that are not the number of an argument.
cdef enum:
    INFO_PRUNED = -6
    INFO_NOT_ESTIMABLE = -5
    INFO_BOUNDARY = -4
    INFO_WEIGHT = 41
    INFO_RESPONSE = 42
    INFO_DENOMINATOR = 43
    INFO_NOT_CONVERGED = 45
    INFO_SATURATED = 57
    INFO_EXACT = 58
    INFO_TOO_FEW = 59
    INFO_BREAKDOWN = 98
    INFO_MEMORY = 99

cdef struct Records:
    # The first eight arguments of every routine.
    long rec1, nvar, nrec, dblk
    double* data
    glmcore_dmc_function dfun
    char* comm
    long chunksize

cdef struct Layout:
    # What each column of a record is for.
    long nxvar
    const long* xvar
    long yvar
    double ycut
    long bdvar, iwts, ioff
    char link

cdef struct Reader:
    Records records
    Layout layout
    Data shape  # of the largest block
    long* predictors
    double* block  # a row for each record: its predictors, response, denominator, weight and offset
    double* chunk  # the callback's latest records
    int64_t chunk_first, chunk_end  # counted from rec1
    int info  # from the callback


cdef int check_records(const Records* records, long fewest) noexcept nogil
cdef int check_layout(const Layout* layout, long nvar) noexcept nogil
cdef long count_predictors(const Layout* layout, long nvar) noexcept nogil
cdef int begin_reader(Reader* reader, const Records* records, const Layout* layout,
                      long columns) noexcept nogil
cdef void take_reader(Arena* arena, Reader* reader) noexcept nogil
cdef void list_predictors(Reader* reader) noexcept nogil
cdef int read_block(void* context, int64_t first, Data* block) noexcept nogil
