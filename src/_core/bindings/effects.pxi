# Rows in memory with absorbed effects. Each effect is a vector of codes, and has a number of levels.
from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint32_t

cimport numpy as cnp

from glmcore._core.base cimport Interrupt
from glmcore._core.design cimport KIND_INT32, Data
from glmcore._core.effects cimport (
    Effects, Perfect, find_perfect_rows, open_effects, take_effects, take_perfect)
from glmcore._core.kernel cimport MOST_EFFECTS as EFFECT_LIMIT
from glmcore._core.kernel cimport SET_ASIDE, SURVEY, Codes, Request, Summary, plain_request
from glmcore._core.passes cimport ArraySource, Source, open_arrays, take_arrays, take_summary
from glmcore._core.solver cimport NO_FIRTH, Solver, take_absorbed_solver, write_effect


globals()["MOST_EFFECTS"] = EFFECT_LIMIT


cdef bint are_below(const int32_t* codes, int64_t rows, int64_t count) noexcept nogil:
    cdef int64_t row
    cdef int beyond = 0
    for row in range(rows):
        beyond |= <uint32_t>codes[row] >= <uint32_t>count
    return not beyond


cdef list read_effects(tuple vectors, tuple counts, int64_t rows, Codes* codes):
    """Returns the effects' places among the caller's, as the core wants them by falling size."""
    cdef cnp.ndarray vector
    cdef int effect
    if not 0 < len(vectors) == len(counts) <= EFFECT_LIMIT or min(counts) < 1:
        raise ValueError(f"expected 1 to {EFFECT_LIMIT} effects, each with some levels")
    if max(rows, sum(counts)) >= INT32_MAX:
        raise ValueError("expected fewer than 2**31 - 1 rows and levels")
    cdef list order = sorted(range(len(counts)), key=counts.__getitem__, reverse=True)
    codes.count = <int>len(order)
    codes.first[0] = 0
    for effect in range(codes.count):
        vector = <cnp.ndarray?>vectors[order[effect]]
        if (kind_of(vector) != KIND_INT32 or not cnp.PyArray_ISCARRAY_RO(vector)
                or cnp.PyArray_SIZE(vector) != rows):
            raise ValueError(f"expected {rows} contiguous codes of 32 bits")
        codes.of_rows[effect] = <const int32_t*>cnp.PyArray_DATA(vector)
        codes.levels = codes.first[effect + 1] = codes.first[effect] + <int64_t>counts[order[effect]]
        if not are_below(codes.of_rows[effect], rows, counts[order[effect]]):
            raise ValueError("a code is out of range")
    return order


def perfect_rows(block, tuple vectors not None, tuple counts not None, ModelHandle handle not None):
    """Which rows to leave out, how many of those have weight, and any fault in the rows' vectors with its
    row."""
    cdef Data data
    cdef Codes codes
    cdef Perfect perfect
    cdef ArraySource arrays
    cdef Source source
    cdef Summary* summary = NULL
    cdef Request request = plain_request(SURVEY, 0)
    cdef Workspace workspace = Workspace.__new__(Workspace)
    cdef int64_t count = 0
    cdef int allocated
    read_data(block, False, 0, &data)
    data.design.columns = 0
    read_effects(vectors, counts, data.design.rows, &codes)
    cdef cnp.ndarray left_out = empty(data.design.rows, -1, cnp.NPY_BOOL)
    for allocated in range(2):
        take_perfect(&workspace.arena, &codes, data.design.rows, &perfect)
        take_arrays(&workspace.arena, &data.design, 1, NULL, &arrays)
        summary = take_summary(&workspace.arena, 0)
        if not allocated:
            workspace.allocate()
    with nogil:
        source = open_arrays(&arrays, &handle.model, &data)
        source.sweep(source.context, &request, summary)
        count = find_perfect_rows(&handle.model, &data, &codes, &perfect,
                                  <unsigned char*>cnp.PyArray_DATA(left_out))
    return left_out, count, summary.fault, summary.fault_row


cdef object rows_set_aside(const Effects* effects):
    cdef cnp.ndarray mask = empty(effects.rows, -1, cnp.NPY_BOOL)
    cdef unsigned char* out = <unsigned char*>cnp.PyArray_DATA(mask)
    cdef int64_t row
    for row in range(effects.rows):
        out[row] = effects.states[row] == SET_ASIDE
    return frozen(mask)


def fit_absorbed(block, tuple vectors not None, tuple counts not None, ModelHandle handle not None,
                 Settings settings not None):
    """The fields of an `Estimate`; each effect's values; each one's part of the columns' projection; their
    rank; and the rows that are separated, or None."""
    cdef Data data
    cdef Codes codes
    cdef Effects effects
    cdef Solver solver
    cdef Source source
    cdef Workspace workspace = Workspace.__new__(Workspace)
    cdef Relay relay = Relay.__new__(Relay)
    cdef Interrupt interrupt = relay.interrupt()
    cdef int allocated, effect
    if (settings.policy.firth != NO_FIRTH or settings.policy.min_norm or settings.policy.rules != NULL
            or (handle.model.adjusts_theta and handle.model.estimates_theta)):
        raise ValueError("these settings do not allow absorbed effects")
    read_data(block, False, 0, &data)
    cdef list order = read_effects(vectors, counts, data.design.rows, &codes)
    for allocated in range(2):
        take_effects(&workspace.arena, &data.design, &codes, &interrupt, &effects)
        take_absorbed_solver(&workspace.arena, &effects, &solver)
        if not allocated:
            workspace.allocate()
    with nogil:
        source = open_effects(&effects, &handle.model, &data)
    fields = run_fit(&solver, handle, settings, source, data.means.data != NULL, relay, &effects)
    fields[len(fields) - 1]["gradient"] = effects.gradients.iterations
    values = tuple([empty(count, -1, cnp.NPY_DOUBLE) for count in counts])
    projections = tuple([empty(count, effects.width, cnp.NPY_DOUBLE) for count in counts])
    for effect, place in enumerate(order):
        if fields[4] is None:
            values[place].fill(float("nan"))
            projections[place].fill(float("nan"))
        else:
            write_effect(&solver, effect, <double*>cnp.PyArray_DATA(values[place]),
                         <double*>cnp.PyArray_DATA(projections[place]))
        frozen(values[place])
        frozen(projections[place])
    separated = rows_set_aside(&effects) if solver.request.direction_count else None
    return fields, values, projections, effects.rank, separated
