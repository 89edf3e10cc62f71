from libc.stdint cimport int64_t

from glmcore._core.records cimport Arena, Data, Model, Scratch, Summary
from glmcore.capi cimport glmcore_rows


cdef struct Fitted:
    const Model* model  # with theta fixed
    const double* coef
    const double* se  # null if none is missing
    const double* root
    const double* null
    int64_t nullity
    double dispersion

cdef struct Predictor:
    Scratch scratch
    Summary* summary
    double* coef
    double* frame
    double* row
    double* tiles


cdef void take_predictor(Arena* arena, int64_t width, Predictor* predictor) noexcept nogil
cdef bint wants_responses(const glmcore_rows* out) noexcept nogil
cdef int fault_status(int64_t fault) noexcept nogil
cdef int predict_rows(Predictor* predictor, const Fitted* fitted, const Data* data,
                      glmcore_rows* out) noexcept nogil
