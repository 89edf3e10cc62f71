from glmcore._core.state cimport Solver


cdef int iterate(Solver* solver) noexcept nogil
cdef int optimize(Solver* solver) noexcept nogil
