"""Fast generalized linear models that are never silently wrong."""

from glmcore._makefac import makefac
from glmcore.errors import GLMWarning, InputError

__all__ = ["GLMWarning", "InputError", "makefac"]
