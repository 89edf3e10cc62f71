from glmcore._core.callbacks cimport Relay
from glmcore._core.handles cimport ModelHandle, Settings
from glmcore._core.records cimport Source
from glmcore._core.state cimport Solver


cdef tuple run_fit(Solver* solver, ModelHandle handle, Settings settings, Source source, bint from_means,
                   Relay relay)
