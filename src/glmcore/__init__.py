"""Fast generalized linear models that are never silently wrong."""

from glmcore import dmc, nag
from glmcore._api import build_info, fit
from glmcore._batches import fit_groups, fit_many, scan
from glmcore._capi import get_include
from glmcore._examples import example_path
from glmcore._glm import glm
from glmcore._inference.comparison import compare
from glmcore._large import fit_chunks
from glmcore._makefac import makefac
from glmcore._saved import load
from glmcore._version import __version__ as __version__
from glmcore.errors import (
    AliasingWarning,
    BoundaryWarning,
    ConvergenceWarning,
    DataWarning,
    GLMWarning,
    InputError,
    SeparationWarning,
)
from glmcore.families import Family, Link, NegativeBinomial, Tweedie
from glmcore.fits import Fits
from glmcore.results import Fit

__all__ = [
    "AliasingWarning",
    "BoundaryWarning",
    "ConvergenceWarning",
    "DataWarning",
    "Family",
    "Fit",
    "Fits",
    "GLMWarning",
    "InputError",
    "Link",
    "NegativeBinomial",
    "SeparationWarning",
    "Tweedie",
    "build_info",
    "compare",
    "dmc",
    "example_path",
    "fit",
    "fit_chunks",
    "fit_groups",
    "fit_many",
    "get_include",
    "glm",
    "load",
    "makefac",
    "nag",
    "scan",
]
