# The passes of a scan's shortcuts, for a model whose weights are steady.
from libc.math cimport copysign, isfinite
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from glmcore._core.simd cimport LogisticSums, Lookahead


cdef enum:
    # Rows whose columns stay in the nearest cache while several candidates use them.
    THIN_TILE = 128


cdef inline const double* doubles_at(const Vector* vector, int64_t row) noexcept nogil:
    return <const double*>vector.data + row


cdef inline void point_at_packed(const Design* design, int64_t first, Scratch* scratch) noexcept nogil:
    cdef int64_t j
    for j in range(design.columns):
        scratch.columns[j] = design.packed[j] + first


cdef double evaluate_with_slopes(const Model* model, const double* y, Tile* tile) noexcept nogil:
    """From the tile's eta and weight: its score and information, and as `dlog_slope` the derivative of the
    information's logarithm. Returns the deviance."""
    cdef LogisticSums sums
    cdef Lookahead nowhere = Lookahead(NULL, NULL, 0, 0, 0)
    cdef const double* odds = tile.spare[0]
    cdef int64_t i
    if is_logistic(model) and simd.logistic(tile.size, tile.eta, y, tile.weight, tile.score, tile.fisher,
                                            tile.spare[0], tile.spare[1], &sums, &nowhere):
        for i in range(tile.size):
            tile.dlog_slope[i] = copysign((1 - odds[i]) / (1 + odds[i]), -tile.eta[i])
        return sums.deviance
    memcpy(tile.y, y, tile.size * sizeof(double))
    for i in range(tile.size):
        tile.failures[i] = 1 - y[i]
    tile.two_sided = model.family.has_trials
    tile.curved = True
    tile.binary = False
    model.link.inverse(link_context(model), tile)
    model.family.deviance(model.family_context, tile)
    model.family.information(model.family_context, tile)
    return simd.dot(tile.size, tile.weight, tile.deviance)


cdef void weigh_thin_tile(const Model* model, const double* y, int64_t first, const double* residual,
                          ThinPass* thin, Tile* tile, double* out) noexcept nogil:
    """Writes the vector of each of the pass's sums."""
    cdef int64_t i
    cdef double low = 0, weighted
    thin.deviance += evaluate_with_slopes(model, y, tile)
    simd.extent(tile.size, residual, &low, &thin.residual_reach)
    thin.residual_reach = max(thin.residual_reach, -low)
    if thin.eta_variances != NULL:
        for i in range(tile.size):
            tile.score[i] += 0.5 * tile.fisher[i] * tile.dlog_slope[i] * thin.eta_variances[first + i]
    for i in range(tile.size):
        weighted = tile.fisher[i] * residual[i]
        out[<int>THIN_SCORE * SPACING + i] = tile.score[i]
        out[<int>THIN_CROSS * SPACING + i] = weighted
        out[<int>THIN_SLOPE * SPACING + i] = weighted * residual[i] * tile.dlog_slope[i]


cdef void add_thin_tile(const Model* model, const Data* rows, bint is_fused, int64_t first, int64_t count,
                        ThinPass* thin, Scratch* scratch, Lookahead* ahead) noexcept nogil:
    cdef Tile* tile = scratch.tile
    cdef int64_t i, width = rows.design.columns
    cdef const double* y = doubles_at(&rows.y, first)
    cdef double* residual = tile.observed
    cdef double weight
    load_candidate(thin.candidate, first, count, doubles_at(&rows.weights, 0), residual, tile.weight)
    if not thin.has_candidate:
        for i in range(tile.size):
            weight = tile.weight[i]
            tile.weight[i] = weight if residual[i] == 0 else 0
            residual[i] = 0
    simd.shift_and_regress(tile.size, width, scratch.columns, thin.coef, thin.negated_regression,
                           thin.eta + first, tile.eta, residual, ahead)
    if is_fused and thin.eta_variances == NULL:
        thin.deviance += simd.logistic_thin(tile.size, tile.eta, y, tile.weight, residual, scratch.weighted,
                                            SPACING, tile.spare[0], &thin.residual_reach)
    else:
        weigh_thin_tile(model, y, first, residual, thin, tile, scratch.weighted)
    scratch.columns[width] = residual
    simd.three_transposed_products(tile.size, width + 1, scratch.columns, scratch.weighted, SPACING,
                                   thin.sums, ahead)


cdef int sweep_thin(const Model* model, const Data* rows, bint is_binary, int count, ThinPass** passes,
                    Scratch* scratch) noexcept nogil:
    """The passes share each tile of the basis, which memory gives more slowly than one of them uses it."""
    cdef int64_t first = 0, size, width = rows.design.columns
    cdef bint is_fused = is_binary and is_logistic(model)
    cdef Lookahead ahead
    cdef int index
    for index in range(count):
        memset(passes[index].sums, 0, THIN_SUMS * (width + 1) * sizeof(double))
        passes[index].deviance = passes[index].residual_reach = 0
    while first < rows.design.rows:
        size = min(<int64_t>THIN_TILE, rows.design.rows - first)
        scratch.tile.size = padded(size)
        point_at_packed(&rows.design, first, scratch)
        ahead = next_packed_tile(&rows.design, first, THIN_TILE)
        for index in range(count):
            add_thin_tile(model, rows, is_fused, first, size, passes[index], scratch, &ahead)
        if interrupted(&scratch.listener, <double>size * count * (FORMULA_WORK + 5 * width)):
            return ABORTED
        first += THIN_TILE
    for index in range(count):
        passes[index].out_of_range = not isfinite(passes[index].deviance)
    return 0


cdef int sum_derivatives(const Model* model, const Data* rows, const double* eta_variances, double* third,
                         double* contracted_fourth, Scratch* scratch) noexcept nogil:
    """With w' and w'' the derivatives in eta of a row's information, `third` gets the sum of w' z z z: for
    each k, a lower triangle in a square of k + 1 rows. If there are `eta_variances` q, `contracted_fourth`
    gets the lower triangle of the sum of w'' q z z."""
    cdef Tile* tile = scratch.tile
    cdef int64_t i, k, first = 0, width = rows.design.columns
    cdef Lookahead nowhere = Lookahead(NULL, NULL, 0, 0, 0)
    cdef double* weights = tile.observed
    cdef const double* column
    memset(third, 0, squares_before(width) * sizeof(double))
    memset(contracted_fourth, 0, width * width * sizeof(double))
    clear_vector(width, scratch.raw_score)
    while first < rows.design.rows:
        tile.size = padded(min(<int64_t>TILE, rows.design.rows - first))
        point_at_packed(&rows.design, first, scratch)
        copy_vector(tile.size, doubles_at(&rows.offset, first), tile.eta)
        copy_vector(tile.size, doubles_at(&rows.weights, first), tile.weight)
        evaluate_with_slopes(model, doubles_at(&rows.y, first), tile)
        for k in range(width):
            column = scratch.columns[k]
            for i in range(tile.size):
                weights[i] = tile.fisher[i] * tile.dlog_slope[i] * column[i]
            simd.gram(tile.size, k + 1, scratch.columns, weights, weights, scratch.raw_score,
                      third + squares_before(k), k + 1, scratch.weighted, SPACING, &nowhere)
        if eta_variances != NULL:
            for i in range(tile.size):
                weights[i] = tile.fisher[i] * (1.5 * tile.dlog_slope[i] ** 2 - 0.5) * eta_variances[first + i]
            simd.gram(tile.size, width, scratch.columns, weights, weights, scratch.raw_score,
                      contracted_fourth, width, scratch.weighted, SPACING, &nowhere)
        if interrupted(&scratch.listener, <double>TILE * squares_before(width)):
            return ABORTED
        first += TILE
    return 0


cdef void shift_and_regress(const Data* rows, const double* coef, const double* negated_regression,
                            double* eta, double* values) noexcept nogil:
    cdef Lookahead nowhere = Lookahead(NULL, NULL, 0, 0, 0)
    simd.shift_and_regress(padded(rows.design.rows), rows.design.columns, rows.design.packed, coef,
                           negated_regression, doubles_at(&rows.offset, 0), eta, values, &nowhere)


cdef void combine(int64_t size, int64_t count, const double** vectors, const double* coef,
                  double* out) noexcept nogil:
    cdef Lookahead nowhere = Lookahead(NULL, NULL, 0, 0, 0)
    simd.predictor(size, count, vectors, coef, NULL, out, &nowhere)


cdef void add_dots(int64_t size, int64_t count, const double** vectors, const double* other,
                   double* out) noexcept nogil:
    cdef Lookahead nowhere = Lookahead(NULL, NULL, 0, 0, 0)
    simd.transposed_product(size, count, vectors, other, out, &nowhere)
