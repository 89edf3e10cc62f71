"""A fit in the history, and the work of making one. This runs in the worker."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from glmcore._api.compare import compare
from glmcore._api.glm import glm
from glmcore._api.paths import glm_path
from glmcore._api.saving import log_entry
from glmcore._base.warnings import warn
from glmcore._engine.solve import concerns
from glmcore._formula.parsed import parse_model
from glmcore._lab.datasets import Dataset
from glmcore._lab.form import AN_ARRAY, VECTORS, Form
from glmcore._lab.menus import Menus
from glmcore._lab.wording import in_page_terms
from glmcore._lab.worker import noting
from glmcore._output import log
from glmcore.errors import GLMWarning, InputError
from glmcore.paths import Path
from glmcore.results import Fit

# A refit that agrees with a loaded model to this share of each figure is the same fit.
_AGREEMENT = 1e-5


@dataclass(frozen=True, eq=False)
class Entry:
    """A loaded model has no `data` or `line`. `source` is the name of the data, or of the model's file.

    `start` is the fit that this one started from, and `path` the one that its penalty was chosen from.
    `change` and `test` compare it with the fit whose number is `before`.
    """

    number: int
    source: str
    form: Form
    fit: Fit
    warnings: tuple[str, ...]
    data: Dataset | None = None
    line: log.Entry | None = None
    start: "Entry | None" = None
    path: Path | None = None
    before: int | None = None
    change: tuple[float, int] | None = None
    test: str = ""
    pictures: dict[object, bytes] = field(default_factory=dict)


def fit_entry(number: int, form: Form, data: Dataset, menus: Menus, shown: Entry | None) -> Entry:
    """`shown` is the fit to compare with, if it is of the same data or is a loaded model."""
    arguments = form.arguments(menus)
    _refuse_repeated_offset(form, data)
    previous = shown if shown is not None and shown.data is data else None
    start = previous if form.start else None
    arguments |= {"start": start.fit if start else None, "trusted": False}
    (fit, path), notes = noting(lambda: _fit(form, data, arguments), GLMWarning)
    line = log_entry(fit, form.formula, **form.expressions(menus))
    _ = fit.null_deviance, fit.aic  # each may take a while, so not on the event loop
    warnings = (*_unlike_loaded(form, fit, shown), *concerns_of(fit, notes))
    entry = Entry(number, data.name, form, fit, warnings, data, line, start, path)
    if previous is None or not np.array_equal(previous.fit.rows, fit.rows):
        return entry
    change = line.change(previous.line)
    test = _test(previous.fit, fit, change is not None) if previous.fit.rank != fit.rank else ""
    return replace(entry, before=previous.number, change=change, test=test)


def _fit(form: Form, data: Dataset, arguments: dict[str, Any]) -> tuple[Fit, Path | None]:
    if not form.cross_validates:
        return glm(form.formula, data.table, **arguments), None
    path = glm_path(form.formula, data.table, **arguments)
    if path.alpha_min == path.alphas[-1]:
        warn("the held-out deviance is least at the weakest penalty tried, so none at all may do better")
    return path.best(form.rule), path


def concerns_of(fit: Fit, notes: tuple[str, ...] = ()) -> tuple[str, ...]:
    """One by one, and then whatever else the fit warned of."""
    found = [message for _, message in concerns(fit._result.problem, fit._estimate)]
    others = [note for note in notes if not (found and note.startswith(found[0]))]
    return tuple(in_page_terms(message).removesuffix(".") + "." for message in (*found, *others))


def _refuse_repeated_offset(form: Form, data: Dataset) -> None:
    if form.offset.strip():
        *typed, chosen = parse_model(form.formula, data.names, {"offset": form.offset}, None).offsets()
        if any(one.label == chosen.label for one in typed):
            raise InputError(
                f"the formula has the offset {chosen.label} already, so it would count twice: remove one",
                "offset",
            )


def _unlike_loaded(form: Form, fit: Fit, shown: Entry | None) -> list[str]:
    """A warning, if a loaded model's form has given another fit. Its file holds only part of what made it."""
    if shown is None or shown.data is not None:
        return []
    unknown = ["eps", "tol", "maxit", *(name for name in VECTORS if getattr(shown.form, name) == AN_ARRAY)]
    unknown += ["cluster"] * (AN_ARRAY in shown.form.cluster)
    if replace(form, **{name: getattr(shown.form, name) for name in unknown}) != shown.form:
        return []
    loaded = shown.fit
    if fit.names == loaded.names and np.array_equal(fit.aliased, loaded.aliased):
        own, saved = (np.r_[one.coef, one.se, one.deviance] for one in (fit, loaded))
        rounding = _AGREEMENT**2 * np.nanmax(np.abs(loaded.coef), initial=0)
        if np.allclose(own, saved, _AGREEMENT, rounding, equal_nan=True):
            return []
    return [
        f"This is not the fit that {shown.source} holds, which has deviance {loaded.deviance:.6g} and rank "
        f"{loaded.rank} on {loaded.n_obs:,} rows. Either the data differ, or it had an aliasing tolerance, "
        "an accuracy or an iteration limit, which a saved model does not keep: see Fitting options."
    ]


def _test(one: Fit, other: Fit, is_expected: bool) -> str:
    """Fits with different estimates of theta have a test though their deviances cannot be subtracted."""
    try:
        table, _ = noting(lambda: compare(one, other))
    except InputError as error:
        if not is_expected:
            return ""
        if "not_converged" in (one.status, other.status):
            return "no test until both converge"
        return (
            "not nested, so no test"
            if "is not nested" in str(error)
            else f"no test: {in_page_terms(str(error))}"
        )
    statistic, p_value = table[["statistic", "p_value"]].iloc[-1]
    if np.isnan(p_value):
        return "no test can be made"
    caution = " (ignores the robust errors)" if one.cov_kind or other.cov_kind else ""
    return f"{'F' if table.attrs['test'] == 'F' else 'χ²'} = {statistic:.4g}, p = {p_value:.3g}{caution}"
