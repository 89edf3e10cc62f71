# What a pass gathers: one flat block of memory that can be cleared, merged and sent elsewhere.
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from glmcore._core.base cimport Arena, add_multiple, precise_add_gram, precise_add_product, stack_rows, take
from glmcore._core.kernel cimport (
    GRAM, MOMENTS, PIVOTAL_ROW, PRECISE, SURVEY, TRIANGLE, Moments, Request, Summary, current_kernel,
    has_precise_gram, matrix_size, matrix_width, moments_of, others_size, precise_gram)


cdef size_t summary_bytes(int64_t width, int64_t matrix) noexcept nogil:
    return sizeof(Summary) + (6 * width + matrix) * sizeof(double)


cdef size_t answer_bytes(const Request* request) noexcept nogil:
    return summary_bytes(request.width, matrix_size(request))


cdef void bind_summary(Summary* summary, int64_t width) noexcept nogil:
    """Point the arrays at the memory that follows the record."""
    summary.width = width
    summary.score = <double*>(summary + 1)
    summary.score_low = summary.score + width
    summary.reach = summary.score + 2 * width
    summary.centre = summary.score + 3 * width
    summary.scale = summary.score + 4 * width
    summary.jeffreys_score = summary.score + 5 * width
    summary.matrix = summary.score + 6 * width


cdef Summary* take_summary(Arena* arena, int64_t width) noexcept nogil:
    return <Summary*>take(arena, summary_bytes(width, (width + 1) * (width + 1)))


cdef void clear_summary(Summary* summary, const Request* request) noexcept nogil:
    cdef int64_t j
    memset(summary, 0, answer_bytes(request))
    bind_summary(summary, request.width)
    summary.low = summary.least_mean = INFINITY
    summary.high = summary.promise = -INFINITY
    for j in range(request.width):
        summary.scale[j] = 1


cdef void merge_moments(int64_t width, Moments total, Moments part) noexcept nogil:
    cdef int64_t j
    for j in range(width):
        total.sums[j] += part.sums[j]
        total.squares[j] += part.squares[j]
        total.weights[j] += part.weights[j]
        total.counts[j] += part.counts[j]
        total.neighbours[j] = max(total.neighbours[j], part.neighbours[j])


cdef void merge_matrix(Summary* total, Summary* part, const Request* request, double* lapack) noexcept nogil:
    cdef int64_t i, j, width = matrix_width(request), lead = width + 1
    if request.task == MOMENTS:
        merge_moments(request.width, moments_of(total), moments_of(part))
    elif request.gather == GRAM:
        for i in range(width):
            for j in range(i + 1):
                total.matrix[i * lead + j] += part.matrix[i * lead + j]
        add_multiple(others_size(request), 1, part.matrix + lead * lead, total.matrix + lead * lead)
    elif has_precise_gram(request):
        precise_add_gram(precise_gram(total, width), precise_gram(part, width))
    elif request.gather == TRIANGLE:
        stack_rows(lead, total.matrix, lead, part.matrix, lead, True, lapack)


cdef void merge_summary(Summary* total, Summary* part, const Request* request, int64_t first_row,
                        double* lapack) noexcept nogil:
    """Add the summary of later rows, which is destroyed. Its fault's row counts from `first_row`."""
    cdef int64_t j, width = total.width
    if part.fault and not total.fault:
        total.fault = part.fault
        total.fault_row = part.fault_row + first_row
    if request.task == SURVEY and total.rows == 0:
        memcpy(total.centre, part.centre, width * sizeof(double))
        memcpy(total.scale, part.scale, width * sizeof(double))
    total.rows += part.rows
    total.thin_rows += part.thin_rows
    total.repeats += part.repeats
    total.lifted += part.lifted
    total.strict += part.strict
    total.violated += part.violated
    total.pivotal += part.pivotal
    total.clearly_pivotal += part.clearly_pivotal
    total.checksum += part.checksum
    total.out_of_range |= part.out_of_range
    total.measured |= part.measured
    total.in_place |= part.in_place
    total.fused |= part.fused
    total.deviance += part.deviance
    total.pearson += part.pearson
    total.barrier += part.barrier
    total.information += part.information
    total.weight += part.weight
    total.response += part.response
    total.magnitude += part.magnitude
    total.offset += part.offset
    total.exposure += part.exposure
    total.loglik += part.loglik
    total.spread_slope += part.spread_slope
    total.spread_curvature += part.spread_curvature
    total.moment += part.moment
    total.positive_weight += part.positive_weight
    total.least_mean = min(total.least_mean, part.least_mean)
    total.largest_mean = max(total.largest_mean, part.largest_mean)
    total.low = min(total.low, part.low)
    total.high = max(total.high, part.high)
    total.push = max(total.push, part.push)
    for j in range(width):
        total.reach[j] = max(total.reach[j], part.reach[j])
        total.jeffreys_score[j] += part.jeffreys_score[j]
        if request.task == PRECISE:
            precise_add_product(total.score + j, total.score_low + j, part.score[j], 1)
            total.score_low[j] += part.score_low[j]
        elif request.task != PIVOTAL_ROW:
            total.score[j] += part.score[j]
    if part.promise > total.promise:
        total.promise = part.promise
        memcpy(total.score, part.score, width * sizeof(double))
    merge_matrix(total, part, request, lapack)


cdef void complete_summary(Summary* summary, const Request* request) noexcept nogil:
    """Call once the summaries of all the rows are merged."""
    if has_precise_gram(request) and not (summary.fault or summary.out_of_range):
        current_kernel().precise_cholesky(precise_gram(summary, matrix_width(request)))
