"""Leave-one-out cross-validation of Poisson regressions, with glmcore's solver in a Cython loop."""

from crossval._loop import fit_folds, leave_one_out

__all__ = ["fit_folds", "leave_one_out"]
