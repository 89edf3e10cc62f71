from glmcore._core.records cimport Result
from glmcore._core.state cimport Solver


cdef int write_estimates(Solver* solver, Result* result) noexcept nogil
cdef void write_nothing(const Solver* solver, Result* result) noexcept nogil
