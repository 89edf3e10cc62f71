"""Leave-one-out cross-validation of Poisson regressions, with glmcore's solver in a Cython loop."""

from crossval._loop import leave_one_out

__all__ = ["leave_one_out"]
