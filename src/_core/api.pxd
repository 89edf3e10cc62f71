from libc.stdint cimport int64_t

cimport numpy as cnp

from glmcore._core.arrays cimport ArraySource
from glmcore._core.callbacks cimport Relay
from glmcore._core.handles cimport ModelHandle, Settings, Workspace
from glmcore._core.records cimport Data, Result, Source, Watch
from glmcore._core.state cimport Solver


cdef cnp.ndarray copy_out(const double* values, int64_t rows, int64_t columns)
cdef tuple estimate_fields(const Result* result, cnp.ndarray coef, cnp.ndarray se, cnp.ndarray flags,
                           cnp.ndarray root)
cdef tuple run_fit(Solver* solver, ModelHandle handle, Settings settings, Source source, bint from_means,
                   Relay relay)
cdef Workspace prepare(const Data* data, int threads, Watch* watch, Solver* solver, ArraySource* arrays)
