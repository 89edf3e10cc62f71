"""What the four fitting routines share: NAG's arguments in, the core under NAG's rules, NAG's outputs out."""

from collections.abc import Callable
from typing import Any

from glmcore._base.blas import blas_limit
from glmcore._base.machine import check_width, count_threads
from glmcore._base.types import Array
from glmcore._core import bindings
from glmcore._core.bindings import SMALL_VALUES, Settings
from glmcore._core.codes import BOUNDARY, BROKE_DOWN, NOT_CONVERGED
from glmcore._engine.estimate import Estimate
from glmcore._inputs.arrays import Block
from glmcore._inputs.row_labels import check_row_labels
from glmcore.nag._arguments import (
    UNIT_ROUNDOFF,
    has_intercept,
    integer,
    leading_values,
    matrix,
    number,
    row_vector,
    select_columns,
)
from glmcore.nag._errors import NagValueError, Notes, refusal
from glmcore.nag._models import BINOMIAL, NORMAL, Family, model_handle
from glmcore.nag._output import FileObjManager, reporter
from glmcore.nag._packing import pack
from glmcore.nag._rows import check_rows, live_rows
from glmcore.nag._table import FACTOR, OFFSET, make_table

# How far each ending's number lies past the family's number for a boundary.
_PAST_BOUNDARY = {BOUNDARY: 0, BROKE_DOWN: 1, NOT_CONVERGED: 2}
_RANK_CHANGED, _SATURATED = 3, 4


def _offset(v: Any, rows: int, ip: int) -> Array:
    table = matrix("v", v, 1)
    if len(table) < rows or table.shape[1] != FACTOR + ip:
        shapes = f"(n, ip + 7) = {(rows, FACTOR + ip)}, not {table.shape}"
        raise refusal(1, f"v must have the offset in v[:, 6] and the shape {shapes}", "v")
    return table[:rows, OFFSET]


def _monitor(family: Family, iprint: int, io_manager: object) -> Callable[..., None] | None:
    if io_manager is not None and not isinstance(io_manager, FileObjManager):
        message = f"io_manager must be a glmcore.nag.FileObjManager, not {io_manager!r:.60}"
        raise refusal(1, message, "io_manager")
    every = integer("iprint", iprint, 1)
    if every <= 0:
        return None
    measure = "residual sum of squares" if family is NORMAL else "deviance"
    return reporter(f"glm_{family.name}", measure, every, io_manager)


def _failure(family: Family, estimate: Estimate, result: Any) -> NagValueError:
    if estimate.status == NOT_CONVERGED:
        message = (
            f"the fit did not converge in {estimate.iterations} iterations: raise maxit or tol. Scoring "
            "converges only linearly under a link that is not canonical, where maxit=25 or tol=1e-8 "
            "usually suffices; if neither helps, glmcore.fit can tell whether the data are separated"
        )
    elif estimate.status == BOUNDARY:
        message = (
            f"a fitted value reached the boundary of its range in iteration {estimate.iterations + 1}: "
            "simplify the model, choose another link, or use glmcore.fit, whose steps stay in range"
        )
    else:
        message = (
            "the singular value decomposition failed, as the weighted design overflows: rescale x and wt"
        )
    error = refusal(family.boundary_errno + _PAST_BOUNDARY[estimate.status], message)
    error.return_data = result
    return error


def _notes(family: Family, estimate: Estimate) -> Notes:
    notes = []
    if estimate.rank_changed:
        message = (
            f"the rank changed during the iterations, and ended at {estimate.rank}: "
            "check the estimates, and try another eps"
        )
        notes.append((family.boundary_errno + _RANK_CHANGED, message))
    if estimate.rows == estimate.rank:
        message = "the model is saturated, so there are no residual degrees of freedom"
        if estimate.dispersion_estimated:
            message += ": s, se and cov are NaN unless s is given"
        notes.append((family.boundary_errno + _SATURATED, message))
    return notes


def fit(
    family: Family,
    x: Any,
    isx: Any,
    y: Any,
    *,
    t: Any = None,
    link: str,
    mean: str,
    wt: Any,
    s: float = 0.0,
    a: float = 0.0,
    v: Any,
    tol: float,
    maxit: int,
    iprint: int,
    eps: float,
    io_manager: FileObjManager | None = None,
    ip: int | None = None,
) -> tuple[Any, Notes]:
    """`ip` is the MATLAB forms' count of parameters, which must agree with `isx` and `mean`."""
    handle = model_handle(family, link, a)
    intercept = has_intercept(mean, 1)
    s, tol, eps = number("s", s, 1, 0), number("tol", tol, 1, 0), number("eps", eps, 1, 0)
    maxit = min(integer("maxit", maxit, 1, 0) or 10, 2**62)
    monitor = _monitor(family, iprint, io_manager)
    check_row_labels(x=x, y=y, t=t, wt=wt)
    x = matrix("x", x, 1)
    rows = len(x)
    if rows < 2 or x.shape[1] < 1:
        raise refusal(1, f"x must have at least 2 rows and 1 column, not shape {x.shape}", "x")
    design, places = select_columns(x, isx, 3, 1)
    width = len(places) + intercept
    if ip is not None and ip != width:
        raise refusal(
            3, f"ip must be {width}, the number of parameters that isx and mean give, not {ip}", "ip"
        )
    if width < 1:
        raise refusal(1, "isx must select a column when mean is 'Z'", "isx")
    block = Block(
        design,
        row_vector("y", y, 1, rows),
        row_vector("t", t, 1, rows) if family is BINOMIAL else None,
        None if wt is None else leading_values("wt", wt, 1, rows),
        None if v is None else _offset(v, rows, width),
    )
    live = live_rows(block)
    if live is not None or width > rows:
        # The core asks nothing of a row without trials, and does not mind having too few rows.
        check_rows(family, x, places, block, width)
    check_width(width)
    settings = Settings(
        nag=True,
        tol=tol if tol >= UNIT_ROUNDOFF else 10 * UNIT_ROUNDOFF,
        eps=eps,
        maxit=maxit,
        dispersion=s,
        monitor=None if monitor is None else (width, monitor),
    )
    threads = 1 if rows * width <= SMALL_VALUES else count_threads(None)
    result = None
    with blas_limit(rows, width):
        estimate = Estimate(*bindings.fit_block(block, intercept, handle, settings, threads))
        if estimate.status and estimate.status not in _PAST_BOUNDARY:
            check_rows(family, x, places, block, width)
            raise refusal(1, "wt times t must be within the range of floating point: rescale wt", "wt")
        # Before the first step there are fitted values, but no coefficients that give them.
        if estimate.root is not None and estimate.iterations:
            outputs = (
                estimate.dispersion,
                estimate.deviance,
                estimate.rows - estimate.rank,
                estimate.coef.copy(),
                estimate.rank,
                estimate.se.copy(),
                pack(bindings.covariance(estimate.root, estimate.dispersion)),
                make_table(family, handle, block, intercept, live, estimate),
            )
            result = family.result(*(outputs if family.has_scale else outputs[1:]))
    if estimate.status:
        raise _failure(family, estimate, result)
    return result, _notes(family, estimate)
