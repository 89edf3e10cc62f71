# A sandwich covariance for each fit, by the rules of a single fit's in the Python layer.
from libc.math cimport NAN, isnan, sqrt
from libc.stdint cimport int64_t

from glmcore._core.base cimport ABORTED, Arena, clear_vector, copy_vector, dot, take_doubles
from glmcore._core.design cimport design_width
from glmcore._core.kernel cimport ScoreSums, measure_root, take_score_buffers
from glmcore._core.model cimport Model
from glmcore._core.solver cimport Result


# A coefficient rests on the rows of leverage 1 if they supply more than this share of its variance.
cdef double LEAST_SHARE = 1e-10
# Rounding, as a share of the meat's trace.
cdef double ROUNDING_OF_MEAT = 1e-12


cdef void take_sandwich(Arena* arena, const Sandwich* sandwich, int64_t width,
                        KeptBuffers* own) noexcept nogil:
    cdef ScoreSums* sums = &own.scores
    own.meat = take_doubles(arena, width * width)
    if sandwich.clusters:
        take_clusters(arena, width, sandwich.clusters, &own.clusters)
    sums.whitens = sums.wants_noise = True
    sums.meat = take_doubles(arena, width * (width + 1))
    sums.exact = take_doubles(arena, width)
    take_score_buffers(arena, width, sums)


cdef double sandwich_variance(int64_t width, const ScoreSums* sums, int64_t j) noexcept nogil:
    cdef const double* line
    cdef double* column = sums.direction
    cdef double variance = 0
    cdef int64_t r
    for r in range(width):
        column[r] = sums.root[r * width + j]
        line = sums.meat + r * (width + 1)
        variance += column[r] * (line[r] * column[r] + 2 * dot(r, line, column))
    return variance


cdef double noise_floor(int64_t width, const ScoreSums* sums) noexcept nogil:
    """A variance below this multiple of the model's unscaled one is the rounding of 0."""
    cdef double trace = 0
    cdef int64_t r, used = 0
    for r in range(width):
        trace += sums.meat[r * (width + 2)]
        used += dot(width, sums.root + r * width, sums.root + r * width) > 0
    return max(sums.noise, ROUNDING_OF_MEAT * trace) / max(used, 1)


cdef void keep_meat(int64_t width, const ScoreSums* sums, double factor, double* out) noexcept nogil:
    cdef int64_t r, j
    for r in range(width):
        for j in range(r + 1):
            out[r * width + j] = out[j * width + r] = factor * sums.meat[r * (width + 1) + j]


cdef double small_sample_factor(const Sandwich* sandwich, const Result* result) noexcept nogil:
    cdef bint is_clustered = sandwich.clusters > 0
    cdef double factor = sandwich.filled_clusters / (sandwich.filled_clusters - 1.0) if is_clustered else 1
    if sandwich.scales:
        factor *= <double>(result.rows - is_clustered) / max(result.rows - result.rank, 1)
    return factor


cdef int find_sandwich(const Sandwich* sandwich, Worker* worker, double* se,
                       unsigned char* flags) noexcept nogil:
    """Replace the fit's errors. Its rows must have been evaluated, with their leverages."""
    cdef const Result* result = &worker.result
    cdef ScoreSums* sums = &worker.kept.scores
    cdef Model model = worker.model
    cdef int64_t j, width = design_width(&worker.data.design), freedom = result.rows - result.rank
    cdef double variance, floor, factor = small_sample_factor(sandwich, result)
    model.parameter = result.parameter
    sums.coef = worker.kept.coef
    sums.root = result.root
    sums.leverage = worker.kept.leverage
    sums.power = sandwich.power
    sums.noise = sums.most_noise = 0
    clear_vector(width * (width + 1), sums.meat)
    clear_vector(width, sums.exact)
    measure_root(width, sums)
    if sandwich.clusters:
        if sum_clusters(sandwich, &model, worker):
            return ABORTED
    elif worker.arrays.kernel.sum_scores(&model, &worker.data, worker.arrays.scratches, sums):
        return ABORTED
    floor = noise_floor(width, sums)
    for j in range(width):
        if isnan(result.coef[j]):
            continue
        variance = sandwich_variance(width, sums, j)
        if freedom == 0 or sums.exact[j] > LEAST_SHARE * sums.unscaled[j]:
            flags[j] |= LEANING
        elif sums.unscaled[j] > 0 and variance <= floor * sums.unscaled[j]:
            flags[j] |= VANISHING
        se[j] = NAN if flags[j] & (LEANING | VANISHING) or isnan(se[j]) else sqrt(factor * variance)
    keep_meat(width, sums, factor, worker.kept.meat)
    worker.kept.floor = factor * floor
    return 0


cdef int record_sandwich(const Batch* batch, Worker* worker, int64_t index) noexcept nogil:
    cdef int64_t width = batch.shown_width
    if find_sandwich(&batch.sandwich, worker, batch.se + index * width, batch.flags + index * width):
        return ABORTED
    if batch.kept.meat != NULL:
        copy_vector(width * width, worker.kept.meat, batch.kept.meat + index * width * width)
    if batch.kept.floor != NULL:
        batch.kept.floor[index] = worker.kept.floor
    return 0
