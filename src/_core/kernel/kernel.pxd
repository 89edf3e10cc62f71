# The code that touches rows, as the rest of the core sees it: a table of functions for one instruction set.
from libc.stdint cimport int64_t

from glmcore._core.base cimport Listener, PreciseGram
from glmcore._core.design cimport Data, Design, Vector
from glmcore._core.model cimport Family, Link, Model, Tile

include "kernel/request.pxd"
include "kernel/score_sums.pxd"
include "kernel/absorbed.pxd"
include "kernel/lanes.pxd"
include "kernel/candidates.pxd"
include "kernel/scan_passes.pxd"


cdef enum:
    # A column's centre is the median of so many rows.
    FRAME_ROWS = 9
    MOST_RESPONSES = 16
    # Of a wide dense design, so many columns are loaded at once.
    BLOCK_COLUMNS = 64
    # With more whole columns beside its factors, a wide design is summed by entries.
    MOST_WHOLE_COLUMNS = 62

# The sums that are kept for each level of a factor. Its products with the whole columns follow these.
cdef enum:
    SQUARES_SUM
    SCORE_SUM
    OWN_SUMS

cdef struct Scratch:
    # One thread's buffers for a pass.
    Tile* tile
    const double** columns  # of the loaded tile, wherever they lie
    double* ones
    double* packed  # the tile's columns, centred and scaled
    double* weighted  # the same times their weights, and one more column for the working response
    double* entry_values  # these two hold a tile that skips zeros
    int* entry_columns
    int64_t entry_room
    int* coded_columns  # for each coded group, each row's column
    const double** coded_values  # and its value
    const double** upcoming  # the next tile's numbers
    double* multipliers  # one such group's numbers
    int64_t* whole_places  # these four are for the whole columns among groups, which `columns` then lists
    double* whole_coef
    double* whole_score
    double* whole_gram
    double* level_terms  # a vector of terms for each row
    double* level_sums
    double* raw_coef  # these two are for the columns as the caller has them, in a pass that reads in place
    double* raw_score
    double* frame_rows  # the rows that choose the centres and scales
    double* no_centre  # these two leave the columns as they are
    double* no_scale
    double* lapack
    # For a pass that chooses columns. `columns` then lists those.
    double* block
    const double** block_columns
    double* chosen_coef
    double* chosen_score
    int* chosen_places  # for each column, its row of the matrix: see `place_chosen`
    const double** cached_chosen  # all their rows, packed; or null
    double* raw_anchor
    Listener listener
    Absorbed* absorbed  # null unless the fit has such effects

cdef struct RowValues:
    # Per-row outputs, each null or as long as the data. Only `leverage` depends on the weights.
    double* eta
    double* mean
    double* complement
    double* slope
    double* deviance
    double* pearson
    double* score
    double* fisher
    double* leverage
    double* eta_variance
    double* rate
    double* complement_rate  # only a family with trials has one

cdef struct CandidateFrame:
    double centre, scale
    double reach  # once it is centred and scaled

cdef struct Responses:
    # Of linear models with one design and one set of weights. The arrays have a row for each.
    int count
    bint is_weighted
    Vector y[MOST_RESPONSES]
    Vector offset[MOST_RESPONSES]
    bint is_unfinished[MOST_RESPONSES]
    double origin[MOST_RESPONSES]  # which is taken from the response, and given back to the intercept
    double squares[MOST_RESPONSES]
    double decrement[MOST_RESPONSES]
    double* negated_coef
    double* score

cdef struct VectorKernel:
    # For vectors of any length: see long_vectors.pxi.
    double (*dot)(int64_t count, const double* a, const double* b) noexcept nogil
    void (*add)(int64_t count, double factor, const double* x, double* out) noexcept nogil
    void (*add_pair)(int64_t count, double first, const double* x, double second, const double* y,
                     double* out) noexcept nogil
    void (*rotate)(int64_t count, double cosine, double sine, double sign, double* row,
                   double* x) noexcept nogil

cdef struct Kernel:
    const Link* links  # each table ends with a null name
    const Family* families
    int (*summarize)(const Model* model, const Data* data, const Request* request, int64_t first,
                     int64_t last, Scratch* scratch, Summary* summary) noexcept nogil
    void (*choose_frame)(const Data* data, const Request* request, Scratch* scratch,
                         Summary* summary) noexcept nogil
    void (*pack_all)(const Data* data, Scratch* scratch, Summary* summary, double* out,
                     int64_t spacing) noexcept nogil
    int (*row_values)(const Model* model, const Data* data, const double* coef, const double* root,
                      Scratch* scratch, RowValues* out) noexcept nogil
    int (*sum_scores)(const Model* model, const Data* data, Scratch* scratch, ScoreSums* sums) noexcept nogil
    void (*read)(int64_t count, const char* source, int kind, int64_t stride, double* out) noexcept nogil
    void (*read_row)(const Design* design, int64_t row, double* out) noexcept nogil
    void (*scale_column)(int64_t count, double centre, double* values, CandidateFrame* frame) noexcept nogil
    void (*cross_rows)(const Design* design, const double* values, const double* factors, bint as_mask,
                       Scratch* scratch, double* out) noexcept nogil
    void (*precise_cholesky)(PreciseGram gram) noexcept nogil
    int (*sweep_responses)(const Data* data, const double* centre, const double* scale, bint is_first,
                           Responses* responses, Scratch* scratch) noexcept nogil
    LaneKernel lanes
    void (*load_candidate)(const Candidate* candidate, int64_t first, int64_t count, const double* weights,
                           double* values_out, double* weights_out) noexcept nogil
    CandidateKernel candidates
    ScanKernel scans
    CellKernel cells
    VectorKernel vectors


cdef const Kernel* current_kernel() noexcept nogil
cdef const Family* find_family(const char* name) noexcept nogil
cdef const Link* find_link(const char* name) noexcept nogil
cdef bint set_link(Model* model, const Link* link, double power) noexcept nogil
cdef void least_squares_model(Model* model) noexcept nogil


cdef inline double read_element(const Kernel* kernel, const Vector* vector, int64_t row,
                                double absent) noexcept nogil:
    if vector.data != NULL:
        kernel.read(1, vector.data + row * vector.stride, vector.kind, 0, &absent)
    return absent


cdef inline void read_or_ones(const Kernel* kernel, const Vector* vector, int64_t first, int64_t count,
                              double* out) noexcept nogil:
    """For a walk from row 0, in which `out` is not otherwise written."""
    cdef int64_t i
    if vector.data != NULL:
        kernel.read(count, vector.data + first * vector.stride, vector.kind, vector.stride, out)
    elif first == 0:
        for i in range(count):
            out[i] = 1
