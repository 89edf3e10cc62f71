"""Fits from and for files: `load`, and a fit's line in the log."""

import os
from collections.abc import Iterable

from glmcore._output import log, saved
from glmcore.families import Family, Link
from glmcore.results import Fit


def load(path: str | os.PathLike[str], *, custom: Iterable[Family | Link] = ()) -> Fit:
    """Read a model that `Fit.save` wrote. It prints, predicts, and gives whatever needs no rows.

    A file holds no code. If the model has a `Family` or `Link` of your own, list it in `custom`.
    """
    return Fit(saved.load(path, custom))


def model_columns(fit: Fit) -> tuple[str, ...]:
    """The columns that a fit's formula reads."""
    return () if fit._result.origin is None else fit._result.origin.spec.columns


def log_entry(fit: Fit, formula: str, **given: str | None) -> log.Entry:
    """For a fit that has just been made from the formula, and from the text of its weights and the like."""
    return log.entry_of(fit._result, formula, **given)
