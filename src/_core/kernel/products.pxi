# The products with a loaded tile, held as columns, as entries, as groups or in blocks.
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t


cdef enum:
    SQUARES_AT_ONCE = 3


cdef void multiply(Span* span, const Scratch* scratch, int64_t width, const double* coef,
                   const double* start, double* out) noexcept nogil:
    """out = start + X coef, where coef is zero past `width`."""
    cdef int64_t i, entry
    cdef double total
    if span.as_groups:
        multiply_groups(span, scratch, coef, start, out)
        return
    if span.in_blocks:
        multiply_blocks(span, scratch, coef, start, out)
        return
    if not span.as_entries:
        simd.predictor(scratch.tile.size, width, scratch.columns, coef, start, out, &span.ahead)
        return
    for i in range(scratch.tile.size):
        total = start[i] if start != NULL else 0
        for entry in range(span.starts[i], span.starts[i + 1]):
            total += scratch.entry_values[entry] * coef[scratch.entry_columns[entry]]
        out[i] = total


cdef void add_score(Span* span, const Scratch* scratch, const double* values, double* out) noexcept nogil:
    cdef int64_t i, entry
    cdef double value
    if span.as_groups:
        add_score_of_groups(span, scratch, values, out)
        return
    if span.in_blocks:
        add_score_of_blocks(span, scratch, values, out)
        return
    if not span.as_entries:
        simd.transposed_product(scratch.tile.size, span.width, scratch.columns, values, out, &span.ahead)
        return
    for i in range(span.count):
        value = values[i]
        for entry in range(span.starts[i], span.starts[i + 1]):
            out[scratch.entry_columns[entry]] += scratch.entry_values[entry] * value


cdef void add_gram(Span* span, const Scratch* scratch, const double* weights, const double* score,
                   Summary* summary) noexcept nogil:
    """Adds the score too."""
    cdef double* out = summary.matrix
    cdef double* sums = summary.score
    cdef int64_t i, entry, other, first, last, column, lead = span.width + 1
    cdef double weight, pull, weighted, next_weighted, value
    cdef double* line
    cdef double* next_line
    cdef const double* values = scratch.entry_values
    cdef const int* indices = scratch.entry_columns
    if span.as_groups:
        add_gram_of_groups(span, scratch, weights, score, summary)
        return
    if not span.as_entries:
        simd.gram(scratch.tile.size, span.width, scratch.columns, weights, score, summary.score, out, lead,
                  scratch.weighted, SPACING, &span.ahead)
        return
    for i in range(span.count):
        first = span.starts[i]
        last = span.starts[i + 1]
        weight = weights[i]
        pull = score[i]
        for entry in range(first, last):
            sums[indices[entry]] += pull * values[entry]
        # Two lines at a time share their loads, and halve the loops whose ends cannot be predicted.
        if (last - first) & 1:
            out[indices[first] * (lead + 1)] += weight * values[first] * values[first]
        for entry in range(first + ((last - first) & 1), last, 2):
            weighted = weight * values[entry]
            next_weighted = weight * values[entry + 1]
            line = out + indices[entry] * lead
            next_line = out + indices[entry + 1] * lead
            for other in range(first, entry + 1):
                column = indices[other]
                value = values[other]
                line[column] += weighted * value
                next_line[column] += next_weighted * value
            next_line[indices[entry + 1]] += next_weighted * values[entry + 1]


cdef inline void add_rough_gram(Span* span, const Scratch* scratch, const double* weights,
                                const double* score, Summary* summary) noexcept nogil:
    """For a tile of columns. Adds the score too."""
    simd.rough_gram(scratch.tile.size, span.width, scratch.columns, weights, score, summary.score,
                    summary.matrix, span.width + 1, <float*>scratch.weighted, &span.ahead)


cdef void add_precise_entries(const Span* span, const Scratch* scratch, const double* root,
                              const double* response, Summary* summary) noexcept nogil:
    cdef int64_t i, entry, first, count
    for i in range(span.count):
        first = span.starts[i]
        count = span.starts[i + 1] - first
        for entry in range(count):
            scratch.weighted[entry] = scratch.entry_values[first + entry] * root[i]
        simd.precise_add_row(precise_gram(summary, span.width), count, scratch.entry_columns + first,
                             scratch.weighted, response[i], scratch.tile.weight_sign[i])


cdef void add_triangle(const Span* span, const Scratch* scratch, const double* weights, const double* score,
                       bint precise, Summary* summary) noexcept nogil:
    """Fold the weighted rows, with the working response appended, into the triangle. Only a `precise`
    one can have negative weights."""
    cdef int64_t i, j, n = scratch.tile.size
    cdef double* root = scratch.tile.root_weight
    cdef double* sign = scratch.tile.weight_sign
    cdef double* response = scratch.weighted + span.width * SPACING
    cdef double* column
    cdef const double* source
    cdef double weight, floor
    for i in range(n):
        # A row so far out that its information underflows may still pull on the fit.
        weight = fabs(weights[i])
        floor = 1e-200 * fabs(score[i])
        root[i] = sqrt(weight if weight > floor else floor)
    for i in range(n):
        sign[i] = -1 if weights[i] < 0 else 1
        weight = sign[i] * score[i] / root[i]
        response[i] = weight if root[i] > 0 else 0
    if span.as_entries:
        add_precise_entries(span, scratch, root, response, summary)
        return
    for j in range(span.width):
        column = scratch.weighted + j * SPACING
        source = scratch.columns[j]
        for i in range(n):
            column[i] = source[i] * root[i]
    if precise:
        simd.precise_add_rows(precise_gram(summary, span.width), n, scratch.weighted, SPACING, sign)
    else:
        stack_rows(span.width + 1, summary.matrix, n, scratch.weighted, SPACING, False, scratch.lapack)


cdef void eta_variances(Span* span, const Scratch* scratch, const double* root, double* spare,
                        double* out) noexcept nogil:
    """Each row's |root x|^2."""
    cdef const double* rows[SQUARES_AT_ONCE]
    cdef int64_t i, r, used, widest = 0
    cdef int count = 0
    fill(out, 0, scratch.tile.size, 0)
    for r in range(span.width):
        used = span.width
        while used and root[r * span.width + used - 1] == 0:
            used -= 1
        if used and (span.as_entries or span.as_groups):
            multiply(span, scratch, used, root + r * span.width, NULL, spare)
            for i in range(scratch.tile.size):
                out[i] += spare[i] * spare[i]
        elif used:
            rows[count] = root + r * span.width
            count += 1
            widest = max(widest, used)
        if count == SQUARES_AT_ONCE or r == span.width - 1:
            simd.add_squares(scratch.tile.size, widest, scratch.columns, count, rows, out, &span.ahead)
            count = widest = 0
