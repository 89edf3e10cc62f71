"""The core's scanner, for the keyword arguments of a fit."""

import numpy as np

from glmcore._core import codes
from glmcore._core.bindings import Scanner
from glmcore._inputs.arrays import Block
from glmcore._inputs.options import OPTION_DEFAULTS, check_options


def scanner(
    X,
    y,
    family="binomial",
    link=None,
    *,
    trials=None,
    weights=None,
    offset=None,
    missing=np.nan,
    test=codes.WALD,
    threads=1,
    interact=None,
    **options,
):
    checked = check_options(family, link, *(OPTION_DEFAULTS | options).values())
    block, handle = Block(X, y, trials, weights, offset), checked.model.handle()
    return Scanner(block, checked.intercept, handle, checked.settings, missing, test, threads, interact)


def some_rows(data, rows):
    return {name: value[rows] if isinstance(value, np.ndarray) else value for name, value in data.items()}


def residual_of(values, design, information):
    """The values less their weighted regression on the design."""
    root = np.sqrt(information)
    return values - design @ np.linalg.lstsq(design * root[:, None], values * root)[0]
