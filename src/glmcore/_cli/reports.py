"""Results in the forms that only the command line gives."""

from typing import Any

import numpy as np

from glmcore._inputs.penalty import WHY_NO_ERRORS
from glmcore._output import report
from glmcore.fits import Fits
from glmcore.paths import Path
from glmcore.results import Fit

_MEMBERS = (
    *("names", "coef", "se", "statistic", "p_value", "aliased", "infinite"),
    *("deviance", "df_residual", "dispersion", "theta", "n_obs", "n_dropped", "rank"),
    *("status", "converged", "n_iter", "firth", "cov_kind", "alpha", "l1_ratio"),
)
_MEMBERS_OF_ONE = (
    *("formula", "family", "link", "null_deviance", "df_null", "pearson_chi2"),
    *("loglik", "aic", "bic", "method", "n_perfect", "power", "power_se"),
)
_MEMBERS_OF_PATH = ("alpha_min", "alpha_1se", "alphas", "cv_deviance", "cv_se", "n_nonzero", "status")


def document(result: Fit | Fits) -> dict[str, Any]:
    """The members of the result, under their own names."""
    more = _MEMBERS_OF_ONE if isinstance(result, Fit) else ("groups",)
    absent = ("df_residual",) if result.alpha else ()
    return {name: None if name in absent else getattr(result, name) for name in (*_MEMBERS, *more)}


def path_document(path: Path, rule: str) -> dict[str, Any]:
    return {"rule": rule} | {name: getattr(path, name) for name in _MEMBERS_OF_PATH}


def _group_lines(fits: Fits, at: int) -> list[str]:
    status = f"status {fits.status[at]}{', bias-reduced' * bool(fits.firth[at])}"
    if fits.status[at] in ("invalid", "no_data"):
        return [status]
    theta = "" if np.isnan(fits.theta[at]) else f", theta {fits.theta[at]:.6g}"
    deviance, dispersion = report.number(fits.deviance[at]), report.number(fits.dispersion[at])
    if fits.alpha:
        rows = report.penalized_rows(fits.names, fits.coef[at], fits.infinite[at])
        return [report.align(rows), f"deviance {deviance}{theta}, {status}"]
    rows = [["", "estimate", "std. error", "z" if np.isinf(fits._test_df[at]).all() else "t", "p-value"]]
    for j, name in enumerate(fits.names):
        coef, se = report.number(fits.coef[at, j]), report.number(fits.se[at, j])
        if np.isnan(fits.coef[at, j]):
            rows.append([name, "aliased", "", "", ""])
        elif fits.infinite[at, j]:
            rows.append([name, coef, "diverges", "", ""])
        else:
            rows.append([name, coef, se, f"{fits.statistic[at, j]:.3f}", f"{fits.p_value[at, j]:.3g}"])
    return [
        report.align(rows),
        f"deviance {deviance} on {fits.df_residual[at]} df, dispersion {dispersion}{theta}, {status}",
    ]


def groups_text(fits: Fits, formula: str, by: str, frequencies: str | None) -> str:
    assert fits.groups is not None
    reason = report.why_dropped(getattr(fits._model, "spec", None))
    lines = [formula, *[f"rows dropped for {reason}: {fits.n_dropped}"] * bool(fits.n_dropped)]
    lines += [f"frequencies: {frequencies}"] * (frequencies is not None)
    lines += [f"std. errors {fits.cov_kind}"] * bool(fits.cov_kind)
    if fits.alpha:
        lines += [f"penalty alpha {fits.alpha:g}, l1_ratio {fits.l1_ratio:g}", WHY_NO_ERRORS]
    for at, group in enumerate(fits.groups):
        lines += ["", f"{by} = {group}, {fits.n_obs[at]} rows", *_group_lines(fits, at)]
    return "\n".join(lines)
