from glmcore._core.state cimport Solver


cdef void propose_step(Solver* solver) noexcept nogil
cdef bint is_finished(const Solver* solver) noexcept nogil
cdef int take_step(Solver* solver) noexcept nogil
cdef int count_iteration(Solver* solver) noexcept nogil
cdef int next_gather(const Solver* solver, double size, double contraction) noexcept nogil
