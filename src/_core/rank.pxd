from glmcore._core.state cimport Solver


cdef bint prefers_gram(const Solver* solver) noexcept nogil
cdef bint hides_constant(const Solver* solver) noexcept nogil
cdef int find_rank(Solver* solver) noexcept nogil
cdef int find_singular_rank(Solver* solver) noexcept nogil
cdef void singular_step(Solver* solver) noexcept nogil
