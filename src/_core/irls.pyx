"""The one iteration loop. Single fits, batches, chunks, Dask, NAG's routines and C clients all run it."""
from glmcore._core.barrier cimport can_raise_barrier, lower_barrier, presses_edge, raise_barrier
from glmcore._core.point cimport settle_point
from glmcore._core.records cimport BOUNDARY, CONVERGED, FIRTH_FALLBACK, NOT_CONVERGED, SEPARATED
from glmcore._core.separation cimport find_separation
from glmcore._core.state cimport Solver
from glmcore._core.steps cimport is_finished, propose_step, take_step


cdef int iterate(Solver* solver) noexcept nogil:
    """Step from the current point until the next step is negligible, or something stands in the way."""
    cdef int status = 0
    while status == 0:
        propose_step(solver)
        if presses_edge(solver):
            return BOUNDARY
        if is_finished(solver):
            # A column whose weights have vanished takes no step, which is not the same as needing none.
            return NOT_CONVERGED if solver.factor.dropped and not solver.policy.plain else CONVERGED
        if solver.iterations >= solver.limit:
            return NOT_CONVERGED
        # Steps that refuse to shrink are the sign of separation, so an ordinary fit never pays for the test.
        if (max(solver.progress.slow_steps, solver.progress.full_steps // 3) >= solver.progress.next_look
                and not solver.policy.plain):
            solver.progress.next_look += solver.progress.next_look // 2
            status = find_separation(solver)
        status = status or take_step(solver)
    return status


cdef int optimize(Solver* solver) noexcept nogil:
    """Iterate, and deal with what stands in the way. Rows set aside show in the request's directions."""
    cdef int status = 0
    while status == 0:
        status = iterate(solver)
        if solver.policy.plain:
            break
        if status == NOT_CONVERGED:
            status = find_separation(solver) or NOT_CONVERGED
        if status == SEPARATED and solver.policy.firth != FIRTH_FALLBACK:
            status = settle_point(solver)
        elif status == CONVERGED and solver.request.barrier > 0:
            status = lower_barrier(solver)
        elif status in (BOUNDARY, NOT_CONVERGED) and can_raise_barrier(solver):
            status = raise_barrier(solver)
        else:
            break
    return status
