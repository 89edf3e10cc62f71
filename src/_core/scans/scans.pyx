"""Scans: shared covariates with one candidate column at a time."""

include "scans/general.pxi"
