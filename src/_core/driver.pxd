from glmcore._core.records cimport Model, Policy, Result, Source
from glmcore._core.state cimport Solver


cdef enum:
    DEFAULT_ITERATIONS = 200

cdef int fit_model(Solver* solver, const Model* model, const Policy* policy, Source source,
                   Result* result) noexcept nogil
