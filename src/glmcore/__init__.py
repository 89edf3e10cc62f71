"""Fast generalized linear models that are never silently wrong."""

from types import FunctionType as _FunctionType

from glmcore import dmc, nag
from glmcore._api.batches import fit_groups, fit_many
from glmcore._api.chunks import fit_chunks
from glmcore._api.compare import compare
from glmcore._api.glm import glm
from glmcore._api.makefac import makefac
from glmcore._api.paths import fit_path, glm_path
from glmcore._api.saving import load
from glmcore._api.scan import scan
from glmcore._api.side_by_side import table
from glmcore._api.single import build_info, fit
from glmcore._base import old_pickles as _old_pickles
from glmcore._capi import get_include
from glmcore._examples import example_path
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
from glmcore.paths import Path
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
    "Path",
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
    "fit_path",
    "get_include",
    "glm",
    "glm_path",
    "load",
    "makefac",
    "nag",
    "scan",
    "table",
]

# A pickle names a function by its module, and only this one is sure to stay.
for _name in __all__:
    if isinstance(globals()[_name], _FunctionType):
        globals()[_name].__module__ = __name__

_old_pickles.serve_moved_modules()
