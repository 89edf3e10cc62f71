"""A fit's table, by coefficient or by level."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from glmcore._base.checks import choose, flag
from glmcore._base.distributions import two_sided_p
from glmcore._base.optional import require
from glmcore._base.types import ColumnLike, Floats, Mask
from glmcore._inference.fitted import frequencies_of
from glmcore._inference.intervals import METHODS, confint, wald_limits
from glmcore._inference.result import Result
from glmcore._inference.sandwich import with_named_cov
from glmcore._inference.spread import Spread, standard_errors
from glmcore.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from glmcore._formula.cells import Cells


class _Lines(NamedTuple):
    """On the scale of the coefficients."""

    coef: Floats
    se: Floats
    limits: Floats
    aliased: Mask
    infinite: Mask


def _coefficient_lines(result: Result, level: float, method: str, cov: ArrayLike | None) -> _Lines:
    coef = result.estimate.coef
    if method == "wald":
        se = result.se if result.is_penalized else standard_errors(result, cov)
        limits = wald_limits(result, level, coef, se)
    else:
        se, limits = result.se, confint(result, level, method, None, cov)
    return _Lines(coef, se, limits, result.aliased, result.infinite)


def _level_lines(
    result: Result, own: _Lines, functions: Any, level: float, method: str, cov: ArrayLike | None
) -> _Lines:
    """For each row of a sparse matrix of multipliers. Most pick out one coefficient, and copy its line."""
    counts, sizes = np.diff(functions.indptr), abs(functions)
    is_copy = (counts == 1) & (functions.sum(axis=1) == 1)
    sources, is_mixed = functions.indices[functions.indptr[:-1][is_copy]], (counts > 0) & ~is_copy
    coef, se = functions @ own.coef, np.full(len(counts), np.nan)
    if is_mixed.any() and not result.is_penalized:
        if method != "wald":
            raise InputError(
                'method="profile" gives limits for single coefficients, and some of these levels combine '
                'several: use method="wald", or by_level=False',
                "method",
            )
        loadings = Spread.of(result, cov).loadings(functions[is_mixed].toarray())
        se[is_mixed] = np.where(np.isnan(coef[is_mixed]), np.nan, np.linalg.norm(loadings, axis=1))
    limits = wald_limits(result, level, coef, se)
    se[is_copy], limits[is_copy] = own.se[sources], own.limits[sources]
    return _Lines(coef, se, limits, sizes @ own.aliased > 0, sizes @ own.infinite > 0)


def _columns(result: Result, lines: _Lines, exp: bool) -> dict[str, Any]:
    coef, se, limits, aliased, infinite = lines
    with np.errstate(all="ignore"):
        statistic = coef / se
        columns: dict[str, Any] = {"coef": coef, "se": se}
        if exp:
            columns, limits = {"ratio": np.exp(coef), "se": np.exp(coef) * se}, np.exp(limits)
    columns |= {"statistic": statistic, "p_value": two_sided_p(statistic, result.test_df)}
    return columns | {"lower": limits[:, 0], "upper": limits[:, 1], "aliased": aliased, "infinite": infinite}


def _totals(result: Result, terms: "list[Cells]", column: ColumnLike) -> Floats:
    from glmcore._formula.cells import Totals

    origin, copies = result.origin, frequencies_of(result.problem.responses_in_memory("total"))
    assert origin is not None
    totals = Totals(origin.spec, origin.table, column, result.rows[copies > 0], copies[copies > 0])
    return np.concatenate([[totals.overall] * origin.spec.intercept, *map(totals.of, terms)])


def level_index(pairs: list[tuple[str, str]]) -> "pd.MultiIndex":
    """Coded in the order given, so that pandas takes the terms as sorted and finds one without a warning."""
    pandas = require("pandas", "formula")
    parts = [pandas.factorize(pandas.Index([pair[at] for pair in pairs])) for at in range(2)]
    codes, labels = zip(*parts, strict=True)
    index: pd.MultiIndex = pandas.MultiIndex(labels, codes, names=["term", "level"])
    return index


def _by_level(
    result: Result,
    lines: _Lines,
    exp: bool,
    level: float,
    method: str,
    cov: ArrayLike | None,
    total: ColumnLike | None,
) -> tuple[dict[str, Any], "pd.MultiIndex"]:
    from glmcore._formula.cells import cells_of

    assert result.origin is not None
    terms, intercept = list(cells_of(result.origin.spec)), int(result.origin.spec.intercept)
    designs = [scipy.sparse.csr_array(np.eye(intercept)), *(cells.design for cells in terms)]
    functions = scipy.sparse.csr_array(scipy.sparse.block_diag(designs))
    columns = _columns(result, _level_lines(result, lines, functions, level, method, cov), exp)
    columns["reference"] = np.diff(functions.indptr) == 0
    if total is not None:
        columns["total"] = _totals(result, terms, total)
    pairs = [(cells.term.name, label) for cells in terms for label in cells.labels]
    return columns, level_index([("Intercept", "")] * intercept + pairs)


def table(
    result: Result,
    exp: bool,
    level: float,
    method: str,
    cov: ArrayLike | None,
    by_level: bool = False,
    total: ColumnLike | None = None,
) -> "pd.DataFrame":
    pandas, exp, by_level = require("pandas", "formula"), flag("exp", exp), flag("by_level", by_level)
    if choose("method", method, METHODS) != "wald":
        result.refuse_penalty('method="profile"', "method")
    if cov is not None:
        result.refuse_penalty("cov", "cov")
    if total is not None and not by_level:
        raise InputError("total is a sum for each level, so it needs by_level=True", "total")
    if by_level and result.origin is None:
        raise InputError("by_level needs a formula's terms and levels: fit the model with glm", "by_level")
    if method == "wald":
        result, cov = with_named_cov(result, cov)
    lines = _coefficient_lines(result, level, method, cov)
    if by_level:
        columns, index = _by_level(result, lines, exp, level, method, cov, total)
    else:
        columns, index = _columns(result, lines, exp), pandas.Index(result.names, name="term")
    frame: pd.DataFrame = pandas.DataFrame(columns, index)
    return frame
