# Rows in memory with absorbed effects, as the solver's source.
from libc.string cimport memcmp

from glmcore._core.base cimport (
    ABORTED, BROKE_DOWN, Arena, Interrupt, clear_vector, copy_vector, take, take_doubles, take_large)
from glmcore._core.design cimport KIND_FLOAT64, Data, Design, Vector
from glmcore._core.kernel cimport (
    LIKELIHOOD, PRIOR_WEIGHTED, QUAD, SCORE_ONLY, SEPARATION, UNWEIGHTED, Absorbed, Codes, Request, Summary)
from glmcore._core.model cimport Model
from glmcore._core.passes cimport Source, open_arrays, take_arrays


cdef enum:
    # Of one pass. Each gains eight digits of the projected columns, so the third finds nothing to correct.
    MOST_REPEATS = 6

# The effects are added to the offset, so rows without one are given this.
cdef double NO_OFFSET = 0


cdef void take_projection(Arena* arena, const Effects* effects, Projection* projection) noexcept nogil:
    projection.tables = <double*>take_large(arena, table_size(effects, effects.width) * sizeof(double))
    projection.reach = take_doubles(arena, effects.width)
    projection.lengths = take_doubles(arena, effects.width)
    projection.step = take_doubles(arena, effects.absorbed.codes.levels)
    projection.weights = take_doubles(arena, effects.absorbed.codes.levels)


cdef void take_effects(Arena* arena, const Design* design, const Codes* codes, Interrupt* interrupt,
                       Effects* effects) noexcept nogil:
    """The design has no intercept. The rows add to shared tables, so one thread takes them all."""
    cdef Absorbed* absorbed = &effects.absorbed
    absorbed.codes = codes[0]
    effects.width = design.columns
    effects.rows = design.rows
    take_arrays(arena, design, 1, interrupt, &effects.arrays)
    take_projection(arena, effects, &effects.fitted)
    take_projection(arena, effects, &effects.probe)
    absorbed.sums = <double*>take_large(arena, table_size(effects, effects.width + 2) * sizeof(double))
    absorbed.moves = take_doubles(arena, design.rows)
    effects.kept_moves = take_doubles(arena, design.rows)
    effects.states = <unsigned char*>take(arena, design.rows)
    effects.sides = <signed char*>take(arena, design.rows)
    effects.row_weights = <double*>take_large(arena, design.rows * sizeof(double))
    effects.level_scores = take_doubles(arena, codes.levels)
    effects.reciprocals = take_doubles(arena, codes.first[1])
    effects.group_moves = take_doubles(arena, codes.first[1])
    effects.change = <double*>take_large(arena, QUAD * codes.levels * sizeof(double))
    effects.residual = take_doubles(arena, QUAD * (codes.levels - codes.first[1]))
    effects.scale = take_doubles(arena, effects.width)
    effects.squares = take_doubles(arena, effects.width)
    effects.taken = take_doubles(arena, effects.width)
    take_cells(arena, codes, design.rows, &effects.cells)
    take_gradients(arena, &effects.cells, design.rows, &effects.gradients)


cdef int gather_levels(Effects* effects, const Request* request, Projection* projection,
                       Summary* summary) noexcept nogil:
    cdef Absorbed* absorbed = &effects.absorbed
    absorbed.projection = projection.tables
    absorbed.reach = projection.reach
    absorbed.row_weights = effects.row_weights if request.task == LIKELIHOOD else NULL
    absorbed.total_score = 0
    effects.level_weights = projection.weights
    clear_vector(table_size(effects, effects.width + 2), absorbed.sums)
    clear_vector(effects.cells.count + 1, effects.cells.weights)
    clear_vector(effects.width, projection.reach)
    return effects.sweep_rows(&effects.arrays, request, summary)


cdef void follow_frame(Effects* effects, const Request* request) noexcept nogil:
    """A projection is only a start, and one for other scales is none."""
    if memcmp(effects.scale, request.scale, effects.width * sizeof(double)):
        copy_vector(effects.width, request.scale, effects.scale)
        forget_projection(effects, &effects.fitted)


cdef int sweep_effects(void* context, const Request* request, Summary* summary) noexcept nogil:
    cdef Effects* effects = <Effects*>context
    cdef bint is_probe = request.task in (UNWEIGHTED, PRIOR_WEIGHTED, SEPARATION)
    cdef Projection* projection = &effects.probe if is_probe else &effects.fitted
    cdef int _repeat, status = 0
    effects.absorbed.lifts = False
    if request.gather == SCORE_ONLY:
        return effects.sweep_rows(&effects.arrays, request, summary)
    follow_frame(effects, request)
    projection.is_exact = False
    for _repeat in range(MOST_REPEATS):
        if gather_levels(effects, request, projection, summary):
            return ABORTED
        if summary.fault or summary.out_of_range:
            return 0
        status = correct_pass(effects, request, projection, summary)
        if status == ABORTED:
            return ABORTED
        if status == BROKE_DOWN and request.observed and not effects.absorbed.lifts:
            effects.absorbed.lifts = True
        elif status == BROKE_DOWN:
            break
        elif not is_too_large(effects, request, projection):
            projection.is_exact = status == 0 and (effects.cells.others == 0 or effects.slack <= LEAST_SLACK)
            effects.failures += status != 0 and not is_probe
            return 0
    effects.failures += not is_probe
    if status == BROKE_DOWN:
        forget_projection(effects, projection)
        summary.out_of_range = True
    return 0


cdef Source open_effects(Effects* effects, const Model* model, const Data* data) noexcept nogil:
    cdef Absorbed* absorbed = &effects.absorbed
    cdef Source source = open_arrays(&effects.arrays, model, data)
    if data.offset.data == NULL:
        effects.arrays.data.offset = Vector(<const char*>&NO_OFFSET, 0, KIND_FLOAT64)
    effects.least_weight = classify_rows(model, data, effects.states, effects.sides)
    make_cells(&absorbed.codes, effects.rows, effects.states, &effects.cells)
    effects.rank = effects_rank(&absorbed.codes, &effects.cells)
    effects.slack = effects.failures = 0
    clear_vector(effects.width, effects.scale)
    clear_vector(effects.cells.groups, effects.group_moves)
    forget_projection(effects, &effects.fitted)
    absorbed.states = effects.states
    absorbed.sides = effects.sides
    absorbed.cells = effects.cells.of_rows if effects.cells.others else NULL
    absorbed.cell_weights = effects.cells.weights
    effects.arrays.scratches.absorbed = absorbed
    effects.sweep_rows = source.sweep
    # Every pass must regress its score on the effects, so none can do without the weights, or with a sample.
    source.sweep = sweep_effects
    source.context = effects
    source.can_sample = source.rounds_gram = False
    source.gram_cost = source.triangle_cost = 1
    return source
