from glmcore._core.state cimport Solver


cdef int find_separation(Solver* solver) noexcept nogil
cdef int push_to_limit(Solver* solver) noexcept nogil
