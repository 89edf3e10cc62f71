# The step d of a penalized fit at b. With the score s and the information H, it minimizes
#
#     d'Hd / 2 - s'd + sum(lasso |b + d| + ridge (b + d)^2 / 2)
#
# The columns are of up to three kinds, which solver/working_set.pxi decides. For the chosen ones, H is stored
# in full. For the levels of one large factor, its diagonal is stored, with the products with the chosen
# columns. For any other, loose columns it is not stored, and each product with it takes a pass over the rows.
from libc.stdint cimport int64_t

from glmcore._core.base cimport Arena, Listener
from glmcore._core.kernel cimport Request, Selection, Summary, VectorKernel
from glmcore._core.passes cimport Room


# out = H vector, for all the columns. Returns nonzero to end the fit.
ctypedef int (*Product)(void* context, const double* vector, const double** out) noexcept nogil

cdef struct Strengths:
    # Of the penalty, for each column.
    const double* lasso
    const double* ridge
    const double* squares  # the column's mean square, which is 0 for one that must not move

cdef struct Face:
    # The Cholesky factor R'R of H + ridge on the face's chosen variables, once its levels have been
    # eliminated. The face is the variables that are not held at 0.
    bint is_valid
    int64_t size
    int64_t* order
    unsigned char* holds  # for each variable
    double* upper  # R, row-major, with rows as long as there are chosen columns
    double* vector  # a temporary, in that order
    double* block  # another, for some levels
    double damping  # the share of the diagonal that is added to it

cdef struct Quadratic:
    # Its variables are the chosen columns. If the others may move, a variable for every column follows, and
    # there the chosen ones are fixed.
    int64_t width, rows
    Selection selection
    int64_t size
    bint has_loose
    double information  # the sum of the rows' weights in H
    double* gram  # whole, not a triangle
    double* cross
    Product product
    void* context
    Listener* listener  # may be null
    double* multiplied  # the vector for it
    VectorKernel vectors
    Face face
    double caution  # the share of the diagonal that is added to H in conjugate gradients
    double accuracy  # that is asked of them
    bint is_solved  # the latest step is the minimum, and not only on the way there

    # For each variable.
    double* diagonal
    double* lasso
    double* ridge
    double* least  # a floor for its diagonal, in the damping
    double* origin  # b
    double* value  # b + d
    double* first_pull
    double* pull  # the negative gradient at `value`, without the lasso
    signed char* signs  # 0 off the face; 1 on it for a variable without lasso
    unsigned char* is_movable

    # Temporaries, of the same length.
    double* slope  # the pull with the lasso's, on the face
    double* move
    double* image  # H + ridge, times the move
    double* trial
    double* trial_image
    double* residual
    double* direction
    double* reciprocal  # of the diagonal that preconditions the variables outside the factor
    double* kinks
    unsigned char* picked


cdef double ENTRY_MARGIN

cdef int64_t pick_largest(int64_t size, const double* values, double floor, int64_t most,
                          unsigned char* picked) noexcept nogil

cdef void take_quadratic(Arena* arena, int64_t width, const Room* room, Quadratic* quadratic) noexcept nogil
cdef void load_information(Quadratic* quadratic, const Request* request, const Summary* summary,
                           bint has_loose) noexcept nogil
cdef void learn_from_move(Quadratic* quadratic, const double* coef, const double* score) noexcept nogil
cdef void set_point(Quadratic* quadratic, const double* coef, const double* score) noexcept nogil
cdef int minimize(Quadratic* quadratic, Strengths strengths, double* step) noexcept nogil
cdef double expected_fall(const Quadratic* quadratic) noexcept nogil
cdef double damped_share(Quadratic* quadratic) noexcept nogil
cdef double weakest_pivot(const Quadratic* quadratic) noexcept nogil
