"""Warnings about data, attributed to the user's own line."""

import sys
import warnings
from types import FrameType

from glmcore.errors import DataWarning


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("glmcore."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
