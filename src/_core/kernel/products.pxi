# The products with a loaded tile, dense or sparse.

cdef void multiply(Block* block, const Scratch* scratch, int64_t width, const double* coef,
                   const double* start, double* out) noexcept nogil:
    """out = start + X coef, where coef is zero past `width`."""
    cdef int64_t i, entry
    cdef double total
    if not block.sparse:
        simd.predictor(scratch.tile.size, width, scratch.columns, coef, start, out, &block.ahead)
        return
    for i in range(scratch.tile.size):
        total = start[i] if start != NULL else 0
        for entry in range(block.starts[i], block.starts[i + 1]):
            total += scratch.weighted[entry] * coef[scratch.indices[entry]]
        out[i] = total


cdef void add_score(Block* block, const Scratch* scratch, const double* values, double* out) noexcept nogil:
    cdef int64_t i, entry
    cdef double value
    if not block.sparse:
        simd.transposed_product(scratch.tile.size, block.width, scratch.columns, values, out, &block.ahead)
        return
    for i in range(block.count):
        value = values[i]
        for entry in range(block.starts[i], block.starts[i + 1]):
            out[scratch.indices[entry]] += scratch.weighted[entry] * value


cdef void add_gram(Block* block, const Scratch* scratch, const double* weights, const double* score,
                   Summary* summary) noexcept nogil:
    """Adds the score too."""
    cdef double* out = summary.matrix
    cdef double* sums = summary.score
    cdef int64_t i, entry, other, first, last, column, lead = block.width + 1
    cdef double weight, pull, weighted, next_weighted, value
    cdef double* line
    cdef double* next_line
    cdef const double* values = scratch.weighted
    cdef const int* indices = scratch.indices
    if not block.sparse:
        simd.gram(scratch.tile.size, block.width, scratch.columns, weights, score, summary.score, out, lead,
                  scratch.weighted, SPACING, &block.ahead)
        return
    for i in range(block.count):
        first = block.starts[i]
        last = block.starts[i + 1]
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


cdef void add_triangle(const Block* block, const Scratch* scratch, const double* weights, const double* score,
                       double* out) noexcept nogil:
    """Fold the weighted rows, with the working response appended, into the triangle."""
    cdef int64_t i, j, n = scratch.tile.size
    cdef double* root = scratch.weighted + block.width * SPACING
    cdef double* column
    cdef const double* source
    cdef double weight, floor
    for i in range(n):
        # A row so far out that its information underflows may still pull on the fit.
        weight = weights[i]
        floor = 1e-200 * fabs(score[i])
        root[i] = sqrt(weight if weight > floor else floor)
    for j in range(block.width):
        column = scratch.weighted + j * SPACING
        source = scratch.columns[j]
        for i in range(n):
            column[i] = source[i] * root[i]
    for i in range(n):
        weight = score[i] / root[i]
        root[i] = weight if root[i] > 0 else 0
    stack_rows(block.width + 1, out, n, scratch.weighted, SPACING, False, scratch.lapack)


cdef void eta_variances(Block* block, const Scratch* scratch, const double* root, double* spare,
                        double* out) noexcept nogil:
    """Each row's |root x|^2."""
    cdef int64_t i, r, used
    fill(out, 0, scratch.tile.size, 0)
    for r in range(block.width):
        used = block.width
        while used and root[r * block.width + used - 1] == 0:
            used -= 1
        if used:
            multiply(block, scratch, used, root + r * block.width, NULL, spare)
            for i in range(scratch.tile.size):
                out[i] += spare[i] * spare[i]
