"""A saved model as a fit in the history, and as the form that would fit it again."""

import math
import tempfile
from pathlib import Path

from glmcore._api.saving import load
from glmcore._lab.datasets import Source
from glmcore._lab.entries import Entry, concerns_of
from glmcore._lab.form import AN_ARRAY, Form
from glmcore._lab.menus import Menus
from glmcore._lab.wording import sendable
from glmcore._output import report
from glmcore.errors import InputError
from glmcore.results import Fit


def loaded_entry(number: int, source: Source, menus: Menus) -> Entry:
    assert isinstance(source.content, bytes)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.json")
        path.write_bytes(source.content)
        try:
            fit = load(path, custom=list(menus.own.variables))
        except InputError as error:
            raise InputError(str(error).replace(str(path), source.name)) from None
    if any(text != sendable(text) for text in (*fit.names, *report.description(fit._result))):
        raise InputError(f"{source.name} holds a name that is not valid Unicode, which the page cannot show")
    return Entry(number, source.name, form_of(fit, menus), fit, concerns_of(fit))


def form_of(fit: Fit, menus: Menus) -> Form:
    """The form that would fit a loaded model again. A file keeps no tolerances, limit or choice of method."""
    if fit._result.origin is None:
        raise InputError("this model was fitted to arrays, and the workbench needs one with a formula")
    options, spec = fit._result.problem.options, fit._result.origin.spec
    given = {**spec.given, **dict.fromkeys(spec.model.arrays, AN_ARRAY)}
    model = options.model
    rule = None if options.dispersion == menus.default_dispersion(model.family_name) else options.dispersion
    is_power = isinstance(model.link, float)
    return Form(
        formula=spec.formula,
        trials=given.get("trials", ""),
        weights=given.get("weights", ""),
        frequencies=given.get("frequencies", ""),
        offset=given.get("offset", ""),
        family=model.family_name,
        parameter="" if math.isnan(model.parameter) else repr(model.parameter),
        link="power" if is_power else model.link_name,
        power=repr(model.link) if is_power else "",
        scale="fixed" if isinstance(rule, float) else rule or "default",
        fixed_scale=repr(rule) if isinstance(rule, float) else Form.fixed_scale,
        aliased=options.aliased,
        firth="yes" if fit.firth else "no",
        theta_method=model.theta_method,
        theta_prior=", ".join(map(repr, model.theta_prior or ())),
    )
