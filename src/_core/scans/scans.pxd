# Shared covariates with one candidate column at a time.
from libc.stdint cimport int64_t

from glmcore._core.base cimport Arena
from glmcore._core.batches cimport Batch, Outcome
from glmcore._core.design cimport Data, Vector
from glmcore._core.kernel cimport Basis, Candidates, Summary
from glmcore._core.solver cimport Triangle

include "scans/shortcuts.pxd"
include "scans/scan.pxd"
include "scans/linear.pxd"
