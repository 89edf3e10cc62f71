from glmcore._core.state cimport Solver


cdef bint can_raise_barrier(const Solver* solver) noexcept nogil
cdef bint presses_edge(const Solver* solver) noexcept nogil
cdef int raise_barrier(Solver* solver) noexcept nogil
cdef int lower_barrier(Solver* solver) noexcept nogil
