# A sandwich's sums over clusters of rows, by the rules of the Python layer.
from libc.math cimport NAN, fabs, isfinite, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport (
    ABORTED, Arena, add_multiple, clear_vector, dot, lapack_work_size, left_vectors, take_doubles)
from glmcore._core.design cimport design_width
from glmcore._core.kernel cimport ScoreSums
from glmcore._core.model cimport Model


# How far off a cluster's leverages can be, as the root comes from the weights before the last step. A loose
# tolerance can leave so many times itself, and no more than the last figure is allowed for.
cdef double LEVERAGE_ERROR = 1e-5
cdef double ERROR_PER_TOLERANCE = 10
cdef double MOST_LEVERAGE_ERROR = 0.01
# A leverage that falls short of 1 can give any coefficient a share of up to this many times the shortfall.
cdef double SHARE_PER_SHORTFALL = 10


cdef void take_clusters(Arena* arena, int64_t width, int64_t count, ClusterBuffers* own) noexcept nogil:
    own.totals = take_doubles(arena, count * width)
    own.traces = take_doubles(arena, count)
    own.information = take_doubles(arena, width * width)
    own.leverages = take_doubles(arena, width)
    own.lapack = take_doubles(arena, lapack_work_size(width))


cdef void add_whitened_square(int64_t width, const ScoreSums* sums, const double* raw, double weight,
                              int64_t lead, double* lower) noexcept nogil:
    """Add the weighted outer product of the root times `raw` to a lower triangle with rows `lead` long."""
    cdef double* whitened = sums.direction
    cdef int64_t r
    for r in range(width):
        whitened[r] = dot(width, sums.root + r * width, raw)
        add_multiple(r + 1, weight * whitened[r], whitened, lower + r * lead)


cdef void gather_cluster(Worker* worker, const int64_t* codes, int64_t cluster, double* out) noexcept nogil:
    """Its share of the information, whose eigenvalues are its leverages."""
    cdef int64_t i, j, width = design_width(&worker.data.design)
    clear_vector(width * width, out)
    for i in range(worker.data.design.rows):
        if codes[i] == cluster:
            add_whitened_square(width, &worker.kept.scores, design_row(worker, i), row_information(worker, i),
                                width, out)
    for i in range(width):
        for j in range(i):
            out[j * width + i] = out[i * width + j]


cdef bint add_exact_cluster(int64_t width, ClusterBuffers* own, double error, ScoreSums* sums) noexcept nogil:
    """What the gathered cluster's directions of leverage 1 add to each coefficient's unscaled variance. False
    if they cannot be found."""
    cdef double size = sqrt(dot(width * width, own.information, own.information))
    cdef double part
    cdef int64_t k, r, j
    # No eigenvalue exceeds the norm.
    if size < 1 - error:
        return True
    if not isfinite(size) or left_vectors(width, width, own.information, own.leverages, True, own.lapack):
        return False
    for k in range(width):
        if own.leverages[k] < 1 - error:
            break
        clear_vector(width, sums.row)
        for r in range(width):
            add_multiple(width, own.information[k * width + r], sums.root + r * width, sums.row)
        for j in range(width):
            part = sums.row[j] * sums.row[j]
            if part > SHARE_PER_SHORTFALL * fabs(1 - own.leverages[k]) * sums.unscaled[j]:
                sums.exact[j] += part
    return True


cdef int sum_clusters(const Sandwich* sandwich, const Model* model, Worker* worker) noexcept nogil:
    """Add to the cleared `meat`, `exact` and `noise` of the worker's sums. Returns 0 or ABORTED."""
    cdef ClusterBuffers* own = &worker.kept.clusters
    cdef ScoreSums* sums = &worker.kept.scores
    cdef ScoreSums of_totals = sums[0]
    cdef int64_t i, width = design_width(&worker.data.design)
    cdef double error = min(max(LEVERAGE_ERROR, ERROR_PER_TOLERANCE * worker.policy.tolerance),
                            MOST_LEVERAGE_ERROR)
    of_totals.meat = NULL
    of_totals.totals = own.totals
    of_totals.codes = sandwich.codes
    of_totals.clusters = sandwich.clusters
    clear_vector(sandwich.clusters * width, own.totals)
    if worker.arrays.kernel.sum_scores(model, &worker.data, worker.arrays.scratches, &of_totals):
        return ABORTED
    sums.noise = of_totals.noise
    clear_vector(sandwich.clusters, own.traces)
    for i in range(worker.data.design.rows):
        if sandwich.codes[i] >= 0:
            own.traces[sandwich.codes[i]] += worker.kept.leverage[i]
    for i in range(sandwich.clusters):
        add_whitened_square(width, sums, own.totals + i * width, 1, width + 1, sums.meat)
        # A cluster's eigenvalues sum to its rows' leverages, and those to the rank, so few are in doubt.
        if own.traces[i] * (1 + error) >= 1:
            gather_cluster(worker, sandwich.codes, i, own.information)
            if not add_exact_cluster(width, own, error, sums):
                sums.meat[0] = NAN
    return 0
