"""A fit in the history, and the work of making one. This runs in the worker."""

import re
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from glmcore._api.compare import compare
from glmcore._api.glm import glm
from glmcore._api.saving import load, log_entry
from glmcore._engine.solve import concerns
from glmcore._lab.datasets import Dataset, sendable
from glmcore._lab.form import Form, form_of
from glmcore._lab.menus import Menus
from glmcore._lab.worker import noting
from glmcore._output import log, report
from glmcore.errors import InputError
from glmcore.results import Fit

# The library's remedies name keywords; here they are menus.
_REMEDIES = {
    "raise maxit": "raise the iteration limit under Fitting options",
    "use firth=True": "turn on bias reduction under Fitting options",
    'use NegativeBinomial(method="cox_reid")': "estimate theta by Cox-Reid under Fitting options",
    'use aliased="min_norm"': "choose the minimum norm under Fitting options",
    'use method="auto" or "qr"': "choose Automatic or QR",
    "give load(path, custom=[...])": "start the workbench with --families and a file that holds",
    "start must be a fit of the same rows: give its coefficients instead": "the last fit kept other rows, "
    'as values are missing: untick "Start from the last fit"',
    "give start, ": "",
    'family="binomial"': "the binomial family",
    "maxit must be a positive": "the iteration limit must be a positive",
    "tol must be a positive": "the accuracy must be a positive",
    "eps must be a positive": "the aliasing tolerance must be a positive",
    "dispersion must be a positive": "the scale must be a positive",
    "a positive number or None": "a positive number or blank",
    "firth is for": "bias reduction is for",
    "anova needs": "the analysis of deviance needs",
    "drop1 needs": "dropping a term needs",
}


@dataclass(frozen=True, eq=False)
class Entry:
    """A loaded model has no `data` or `line`. `source` is the name of the data, or of the model's file.

    `start` is the fit that this one started from. `change` and `test` compare it with the fit whose number
    is `before`.
    """

    number: int
    source: str
    form: Form
    fit: Fit
    warnings: tuple[str, ...]
    data: Dataset | None = None
    line: log.Entry | None = None
    start: "Entry | None" = None
    before: int | None = None
    change: tuple[float, int] | None = None
    test: str = ""
    pictures: dict[object, bytes] = field(default_factory=dict)


def in_page_terms(message: str) -> str:
    for keyword, menu in _REMEDIES.items():
        message = re.sub(rf"\b{re.escape(keyword)}", menu, message)
    return sendable(message)


def fit_entry(number: int, form: Form, data: Dataset, menus: Menus, previous: Entry | None) -> Entry:
    """`previous` is the last fit of the same data."""
    arguments = form.arguments(menus)
    start = previous if form.start else None
    fit, notes = noting(
        lambda: glm(form.formula, data.table, **arguments, start=start.fit if start else None, trusted=False)
    )
    line = log_entry(fit, form.formula, **form.expressions(menus))
    _ = fit.null_deviance, fit.aic  # each may take a while, so not on the event loop
    entry = Entry(number, data.name, form, fit, (*_concerns(fit), *notes), data, line, start)
    if previous is None or not np.array_equal(previous.fit.rows, fit.rows):
        return entry
    change = line.change(previous.line)
    test = _test(previous.fit, fit, change is not None) if previous.fit.rank != fit.rank else ""
    return replace(entry, before=previous.number, change=change, test=test)


def loaded_entry(number: int, content: bytes, name: str, menus: Menus) -> Entry:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.json")
        path.write_bytes(content)
        try:
            fit = load(path, custom=list(menus.own.variables))
        except InputError as error:
            raise InputError(str(error).replace(str(path), name)) from None
    if any(text != sendable(text) for text in (*fit.names, *report.description(fit._result))):
        raise InputError(f"{name} holds a name that is not valid Unicode, which the page cannot show")
    return Entry(number, name, form_of(fit, menus), fit, _concerns(fit))


def _concerns(fit: Fit) -> tuple[str, ...]:
    return tuple(in_page_terms(message) + "." for _, message in concerns(fit._result.problem, fit._estimate))


def _test(one: Fit, other: Fit, is_expected: bool) -> str:
    """Fits with different estimates of theta have a test though their deviances cannot be subtracted."""
    try:
        table, _ = noting(lambda: compare(one, other))
    except InputError as error:
        if not is_expected:
            return ""
        if "not_converged" in (one.status, other.status):
            return "no test until both converge"
        return "not nested, so no test" if "is not nested" in str(error) else f"no test: {error}"
    statistic, p_value = table[["statistic", "p_value"]].iloc[-1]
    if np.isnan(p_value):
        return "no test can be made"
    return f"{'F' if table.attrs['test'] == 'F' else 'χ²'} = {statistic:.4g}, p = {p_value:.3g}"
