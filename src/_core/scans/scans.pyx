"""Scans: shared covariates with one candidate column at a time."""

include "scans/reading.pxi"
include "scans/basis.pxi"
include "scans/linear_responses.pxi"
include "scans/linear.pxi"
include "scans/general.pxi"
