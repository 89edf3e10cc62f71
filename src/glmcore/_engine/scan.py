"""A scan of candidates in memory."""

import math
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from glmcore._base.blas import one_blas_thread
from glmcore._base.checks import choose, flag, is_number
from glmcore._base.machine import check_width, count_threads
from glmcore._base.optional import require
from glmcore._base.types import (
    Array,
    Names,
)
from glmcore._core import codes
from glmcore._core.bindings import Scanner
from glmcore._engine.batches import theta_and_prior
from glmcore._engine.estimate import Estimates
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inputs.arrays import Block, as_numbers
from glmcore._inputs.faults import check_trials
from glmcore._inputs.options import Options
from glmcore.errors import InputError

_TESTS = {"wald": codes.WALD, "lrt": codes.LIKELIHOOD_RATIO, "score": codes.SCORE}


def _independent_columns(block: Block, options: Options, names: Names | None) -> tuple[Array, str | None]:
    """The covariates without those that are aliased, which is decided on their raw values; and what `fit`
    would raise for a bad row."""
    X = block.design.to_dense()
    probe = replace(options, maxit=1, method="auto", firth=False)
    try:
        estimate = ArraySource(block._replace(X=X), names, owned=True).fit(probe, probe.settings)
    except InputError as error:
        return X, str(error)
    if estimate.status in (codes.INVALID, codes.NO_DATA) or estimate.null is None:
        return X, None
    return X[:, estimate.flags[options.intercept :] & codes.ALIASED == 0], None


def check_candidates(shape: tuple[int, ...], rows: int) -> None:
    if len(shape) != 2 or shape[1] != rows:
        raise InputError(
            f"candidates must have shape (m, {rows}), with a row for each, not {shape}", "candidates"
        )


def scan_block(
    block: Block,
    candidates: ArrayLike,
    options: Options,
    names: Names | None,
    progress: bool,
    missing: float | None,
    test: str,
    **parameters: Array,
) -> Estimates:
    """`scan`, once the arrays and options are checked."""
    rows, columns = block.X.shape
    choose("test", test, _TESTS)
    if missing is not None and not is_number(missing):
        raise InputError(f"missing must be a number or None, not {missing!r}", "missing")
    if block.trials is not None:
        check_trials(options.model)
    values = as_numbers("candidates", candidates)
    values = values[None] if values.ndim == 1 else values
    check_candidates(values.shape, rows)
    # A code such as -9.9 was rounded when it was stored.
    stored = candidates.dtype if isinstance(candidates, np.ndarray) else values.dtype
    code = math.nan if missing is None else float(stored.type(missing) if stored.kind == "f" else missing)
    threads = count_threads(options.threads)
    check_width(columns + 2, threads)
    options = replace(options, aliased="drop")
    X, fault = _independent_columns(block, options, names)
    theta, prior = theta_and_prior(parameters, values.shape[:1])
    theta, prior = None if theta is None else theta.copy(), prior and np.column_stack(prior)
    shown = flag("progress", progress)
    bar = require("tqdm.auto", "formula").tqdm(total=len(values), unit="fit") if shown else nullcontext()
    with one_blas_thread, bar as shown_bar:
        shared = block._replace(X=X), options.intercept, options.model.handle(), options.settings
        scanner = Scanner(*shared, code, _TESTS[test], threads)
        out = scanner.run(
            values, theta=theta, priors=prior, progress=shown_bar.update if shown_bar is not None else None
        )
    coef, se, flags, outcomes = (out[name] for name in ("coef", "se", "flags", "outcomes"))
    has_theta = options.model.traits.family.has_theta
    # A bad row does no harm if every candidate is missing there.
    fault = fault if fault and (outcomes["status"] == codes.INVALID).any() else None
    return Estimates(("candidate",), None, coef, se, flags, outcomes, has_theta, test, fault=fault)
