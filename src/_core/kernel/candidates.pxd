# A scan's candidates as they are read, and the columns that they are multiplied by. A candidate's "value" is
# the stored one less its `base`.
from libc.stdint cimport int64_t, uint64_t

from glmcore._core.base cimport CACHE_LINE, whole_lines
from glmcore._core.design cimport Design, Vector, padded


cdef enum:
    # Candidates that can share each tile of a basis.
    MOST_CROSSED = 24
    # A list of rows is written so far past its end.
    LIST_SLACK = 3
    # Of a dense block with its candidates side by side, those in so many bytes of a row are copied together.
    # A job that starts and ends at multiples of this copies none twice.
    PANEL_BYTES = 64

cdef struct Candidates:
    # All of a block. The caller sets these.
    Design values  # a row for each candidate
    double missing  # NaN always is, too
    const double* weights  # padded; rows with 0 are never listed or counted, whatever they hold
    bint is_centred  # there is an intercept, so `base` need not be 0
    # Opening sets these.
    unsigned char* live  # 255 for each row with weight, padded to a cache line
    int64_t live_rows
    int64_t opened  # how many times, by which a reader tells one block from the last

cdef struct Reader:
    # One thread's buffers for the blocks of one `Candidates`.
    uint64_t* carrier_marks  # these two have a bit for each row
    uint64_t* absent_marks
    char* panel  # contiguous copies of some neighbouring candidates
    int64_t opened, first, count  # which

cdef struct Candidate:
    double base  # its usual value; 0 without an intercept, or if it is sparse and read by its entries
    int64_t carriers, absent  # rows with weight whose value is not 0; that are missing
    bint lists_carriers, lists_absent  # each list is whole, and ascends
    int64_t* carrier_rows
    double* carrier_values
    int64_t* absent_rows
    double reach  # the largest |value|; not finite if one is infinite, or if a sparse one is malformed
    double mean, lowest  # of the stored values in the rows that its fit has, unweighted; NaN for none
    # Where its values are.
    int64_t index
    double missing
    bint is_held
    bint is_complete  # every row holds a finite value, and none with weight is missing
    bint has_every_row  # and all have weight
    Vector stored  # contiguous; null for a sparse one until it is held
    double* own  # room for all its rows

cdef struct Basis:
    # The covariates, intercept first, made orthonormal under some weights; then `extra` columns of any kind.
    int64_t rows, width, extra
    int64_t lead, spacing  # between rows, and between columns
    const double** columns  # each padded with zeros, which the rows of no weight hold too
    double* by_row  # the same, row after row
    const double* weights
    double* root  # square and lower: a row of the basis is this times the packed row
    double inflation  # the sum of the packed columns' variance inflation factors
    void* work  # for making it

cdef struct Products:
    # Weighted sums over a candidate's rows.
    double* cross  # of its value times each column of a basis; `lead` long
    double squares, cubes

cdef struct Scratch

cdef struct CandidateKernel:
    void (*read)(const Candidates* candidates, Reader* reader, int64_t index,
                 Candidate* candidate) noexcept nogil
    void (*hold)(const Candidates* candidates, Candidate* candidate) noexcept nogil
    void (*add_basis_gram)(const Basis* basis, Scratch* scratch, double* out) noexcept nogil
    void (*transform_basis)(Basis* basis, const double* lower, Scratch* scratch) noexcept nogil
    int (*project_extras)(Basis* basis, double* coef, Scratch* scratch) noexcept nogil
    void (*cross_carriers)(const Basis* basis, const Candidate* candidate, Products* out) noexcept nogil
    int (*cross_candidates)(const Basis* basis, int count, Candidate** candidates, Products** out,
                            bint wants_cubes, Scratch* scratch) noexcept nogil
    int (*sum_absent)(const Basis* basis, const Candidates* candidates, const Candidate* candidate,
                      Scratch* scratch, double* out) noexcept nogil
    void (*refit_extras)(const Basis* basis, const double* sums, const double* root, Scratch* scratch,
                         double* cross, double* lost_squares) noexcept nogil


cdef inline int64_t absent_sums_size(const Basis* basis) noexcept nogil:
    return (padded(basis.width) + 1) * basis.lead


cdef inline int64_t list_room(int64_t rows) noexcept nogil:
    """The entries that each of a candidate's lists can hold."""
    return rows // 8 + 8


cdef inline int64_t panel_spacing(int64_t bytes_) noexcept nogil:
    """Between a panel's candidates. An odd number of cache lines keeps them in different cache sets."""
    return whole_lines(bytes_) | CACHE_LINE
