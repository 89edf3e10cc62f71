from glmcore._core.state cimport Solver


cdef int estimate_theta(Solver* solver) noexcept nogil
