from glmcore._core.state cimport Solver


cdef int find_start(Solver* solver) noexcept nogil
