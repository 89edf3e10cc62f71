# Shared covariates with one candidate column at a time.
from libc.stdint cimport int64_t

from glmcore._core.base cimport Arena
from glmcore._core.batches cimport Batch
from glmcore._core.design cimport Data
from glmcore._core.kernel cimport Summary

include "scans/scan.pxd"
