# A fit with absorbed effects. It is the same loop, on vectors that are longer by the effects' levels.
from libc.stdint cimport int64_t

from glmcore._core.base cimport Arena, clear_vector, take_doubles
from glmcore._core.effects cimport Effects
from glmcore._core.kernel cimport QUAD, Codes, lane_start
from glmcore._core.model cimport Model
from glmcore._core.passes cimport Source


cdef void take_absorbed_solver(Arena* arena, const Effects* effects, Solver* solver) noexcept nogil:
    cdef int64_t length = effects.width + effects.absorbed.codes.levels
    take_solver_of_length(arena, effects.width, length, solver)
    solver.separation.direction = take_doubles(arena, length)
    solver.separation.escape = take_doubles(arena, length)
    solver.separation.floors = take_doubles(arena, effects.width)


cdef int fit_absorbed_model(Solver* solver, const Model* model, const Policy* policy, Source source,
                            Effects* effects, Result* result) noexcept nogil:
    """Not under NAG's rules, nor with anything that needs the rows' leverages or the effects' null space:
    Firth's penalty, Cox and Reid's theta, or the minimum norm."""
    open_fit(solver, model, policy, source)
    solver.effects = effects
    solver.length += effects.absorbed.codes.levels
    solver.separation.is_complete = False
    clear_vector(solver.length, solver.step)
    return solve_and_report(solver, result)


cdef void write_effect(const Solver* solver, int effect, double* values, double* projection) noexcept nogil:
    """After a fit that has estimates: each level's coefficient, and its row of the raw columns'
    projection."""
    cdef const Codes* codes = &solver.effects.absorbed.codes
    cdef const double* column
    cdef int64_t j, level, width = solver.width, first = codes.first[effect]
    for level in range(codes.first[effect + 1] - first):
        values[level] = solver.coef[width + first + level] + solver.step[width + first + level]
    for j in range(width):
        column = solver.effects.fitted.tables + lane_start(codes, j) + QUAD * first
        for level in range(codes.first[effect + 1] - first):
            projection[level * width + j] = column[QUAD * level] / solver.scale[j]
