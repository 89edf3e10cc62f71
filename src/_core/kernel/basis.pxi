# The passes that make a scan's basis, and its products with candidates.
from libc.stdint cimport int64_t

from glmcore._core.simd cimport Lookahead


cdef enum:
    # A tile of so many columns stays in cache while the candidates take their turns.
    CROSSED_COLUMNS = 96


cdef inline void point_at_tile(const Basis* basis, int64_t column, int64_t count, int64_t first,
                               const double** out) noexcept nogil:
    cdef int64_t j
    for j in range(count):
        out[j] = basis.columns[column + j] + first


cdef void add_basis_gram(const Basis* basis, Scratch* scratch, double* out) noexcept nogil:
    """Z'WZ of the covariates, to the lower triangle of a matrix whose rows are `width` + 1 long."""
    cdef Lookahead nowhere = Lookahead(NULL, NULL, 0, 0, 0)
    cdef int64_t first = 0
    fill(scratch.raw_score, 0, basis.width, 0)
    while first < basis.rows:
        point_at_tile(basis, 0, basis.width, first, scratch.columns)
        simd.gram(padded(min(<int64_t>TILE, basis.rows - first)), basis.width, scratch.columns,
                  basis.weights + first, scratch.ones, scratch.raw_score, out, basis.width + 1,
                  scratch.weighted, SPACING, &nowhere)
        first += TILE


cdef void transform_basis(Basis* basis, const double* lower, Scratch* scratch) noexcept nogil:
    """Multiply each row's covariates by a square, lower triangular matrix."""
    cdef Lookahead nowhere = Lookahead(NULL, NULL, 0, 0, 0)
    cdef int64_t j, first = 0
    while first < basis.rows:
        point_at_tile(basis, 0, basis.width, first, scratch.columns)
        for j in range(basis.width - 1, -1, -1):
            simd.predictor(padded(min(<int64_t>TILE, basis.rows - first)), j + 1, scratch.columns,
                           lower + j * basis.width, NULL, <double*>scratch.columns[j], &nowhere)
        first += TILE


cdef int project_extras(Basis* basis, double* coef, Scratch* scratch) noexcept nogil:
    """Take from each extra column its regression on the covariates. `coef` gets a row for each, negated."""
    cdef Lookahead nowhere = Lookahead(NULL, NULL, 0, 0, 0)
    cdef int64_t i, j, size, first, width = basis.width
    cdef double* weighted = scratch.weighted
    cdef double* column
    cdef int subtracts
    fill(coef, 0, basis.extra * width, 0)
    for subtracts in range(2):
        first = 0
        while first < basis.rows:
            size = padded(min(<int64_t>TILE, basis.rows - first))
            point_at_tile(basis, 0, width, first, scratch.columns)
            for j in range(basis.extra):
                column = <double*>basis.columns[width + j] + first
                if subtracts:
                    simd.predictor(size, width, scratch.columns, coef + j * width, column, column, &nowhere)
                    continue
                for i in range(size):
                    weighted[i] = -basis.weights[first + i] * column[i]
                simd.transposed_product(size, width, scratch.columns, weighted, coef + j * width, &nowhere)
            if interrupted(&scratch.listener, <double>TILE * width * basis.extra):
                return ABORTED
            first += TILE
    return 0


cdef void cross_listed(const Basis* basis, const Candidate* candidate, Products* out) noexcept nogil:
    cdef double powers[2]
    simd.sum_rows(candidate.carriers, candidate.carrier_rows, candidate.carrier_values, basis.weights,
                  basis.by_row, basis.lead, out.cross, powers)
    out.squares = powers[0]
    out.cubes = powers[1]


cdef inline void weigh_candidate(const Basis* basis, const Candidate* candidate, int64_t first, int64_t count,
                                 double* weighted, Products* out, bint wants_cubes) noexcept nogil:
    """`out` may be null."""
    cdef const Vector* stored = &candidate.stored
    cdef double[2] powers = [0, 0]
    simd.pack_column(count, stored.data + first * stored.stride, stored.kind, stored.stride, 0, 1, weighted)
    zero_padding(weighted, count)
    simd.weigh_values(not candidate.is_complete, wants_cubes, padded(count), basis.weights + first,
                      candidate.base, candidate.missing, weighted, powers)
    if out != NULL:
        out.squares += powers[0]
        out.cubes += powers[1]


cdef int cross_some_columns(const Basis* basis, int64_t column, int64_t width, int count,
                            Candidate** candidates, Products** out, bint wants_cubes,
                            Scratch* scratch) noexcept nogil:
    cdef double sums[MOST_CROSSED * CROSSED_COLUMNS]
    cdef const double* columns[CROSSED_COLUMNS]
    cdef Lookahead ahead
    cdef int64_t rows, first = 0
    cdef int at, slot
    fill(sums, 0, count * width, 0)
    while first < basis.rows:
        rows = min(<int64_t>TILE, basis.rows - first)
        point_at_tile(basis, column, width, first, columns)
        ahead = Lookahead(NULL, NULL, TILE * sizeof(double), basis.spacing * sizeof(double), 0)
        if width and first + 2 * TILE <= basis.rows:
            ahead.next = <const char*>(columns[0] + TILE)
            ahead.end = ahead.next + ahead.length
            ahead.remaining = width - 1
        for at in range(count):
            slot = at % simd.GRAM_ROWS
            weigh_candidate(basis, candidates[at], first, rows, scratch.weighted + slot * SPACING,
                            out[at] if column == 0 else NULL, wants_cubes)
            if slot + 1 == simd.GRAM_ROWS or at + 1 == count:
                simd.cross(slot + 1, width, padded(rows), scratch.weighted, SPACING, columns,
                           sums + (at - slot) * width, width, &ahead)
        if interrupted(&scratch.listener, <double>TILE * width * count):
            return ABORTED
        first += TILE
    for at in range(count):
        copy_vector(width, sums + at * width, out[at].cross + column)
    return 0


cdef int cross_candidates(const Basis* basis, int count, Candidate** candidates, Products** out,
                          bint wants_cubes, Scratch* scratch) noexcept nogil:
    cdef int64_t width, column = 0, columns = basis.width + basis.extra
    cdef int at
    for at in range(count):
        out[at].squares = out[at].cubes = 0
        fill(out[at].cross, columns, basis.lead, 0)
    while column < max(columns, 1):
        width = min(<int64_t>CROSSED_COLUMNS, columns - column)
        if cross_some_columns(basis, column, width, count, candidates, out, wants_cubes, scratch):
            return ABORTED
        column += CROSSED_COLUMNS
    return 0
