from libc.stdint cimport int64_t

from glmcore._core.arrays cimport ArraySource
from glmcore._core.callbacks cimport Relay
from glmcore._core.handles cimport ModelHandle, Settings, Workspace
from glmcore._core.records cimport Arena, Data, Model, Policy, Result, Watch
from glmcore._core.state cimport Solver


cdef struct Outcome:
    # One fit's numbers, as OUTCOME describes them to NumPy.
    double deviance, dispersion, parameter, statistic
    int64_t rows
    int rank, iterations
    unsigned char status, firth, dispersion_estimated, qr

cdef struct Worker:
    # One thread's fit: copies of the batch's records, to be pointed at each problem in turn.
    Solver solver
    ArraySource arrays
    Model model
    Policy policy
    Data data
    Result result
    double* values  # room of the batch's own choosing
    const double** columns


cdef class Batch:
    cdef ModelHandle handle
    cdef Settings settings
    cdef Relay relay
    cdef Workspace workspace
    cdef Watch watch
    cdef Worker** workers
    cdef int threads
    cdef int64_t count, share, done, reported, shown_width
    cdef object progress
    cdef readonly object coef, se, flags, outcomes
    cdef double* coef_out
    cdef double* se_out
    cdef unsigned char* flags_out
    cdef Outcome* outcomes_out

    cdef int prepare(self, const Data* largest, int64_t count, int64_t shown_width, int64_t room,
                     int threads) except -1
    cdef int fit_one(self, Worker* worker, int64_t index) noexcept nogil
    cdef void record(self, const Worker* worker, int64_t index) noexcept nogil


cdef int fit_worker(Worker* worker) noexcept nogil
