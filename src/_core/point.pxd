from glmcore._core.state cimport Solver


cdef int try_point(Solver* solver, double* coef, int gather, bint observed) noexcept nogil
cdef int refactor(Solver* solver) noexcept nogil
cdef int adopt_point(Solver* solver) noexcept nogil
cdef int settle_point(Solver* solver) noexcept nogil
cdef void forget_progress(Solver* solver) noexcept nogil
