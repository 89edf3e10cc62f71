"""A saved model as a fit in the history, and as the form that would fit it again."""

import math
import tempfile
from pathlib import Path
from typing import Any

from glmcore._api.saving import load
from glmcore._formula import Spec
from glmcore._lab.datasets import Source
from glmcore._lab.entries import Entry, concerns_of
from glmcore._lab.form import AN_ARRAY, Form
from glmcore._lab.menus import SHARES, Menus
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
    if model.estimates_power:  # its default is not Pearson's
        rule = options.dispersion
    is_power = isinstance(model.link, float)
    return Form(
        formula=spec.formula,
        trials=given.get("trials", ""),
        weights=given.get("weights", ""),
        frequencies=given.get("frequencies", ""),
        offset=given.get("offset", ""),
        family=model.family_name,
        parameter="" if math.isnan(model.parameter) or model.estimates_power else repr(model.parameter),
        link="power" if is_power else model.link_name,
        power=repr(model.link) if is_power else "",
        scale="fixed" if isinstance(rule, float) else rule or "default",
        fixed_scale=repr(rule) if isinstance(rule, float) else Form.fixed_scale,
        aliased=options.aliased,
        firth="yes" if fit.firth else "no",
        theta_method=model.theta_method,
        theta_prior=", ".join(map(repr, model.theta_prior or ())),
        **_errors(fit),
        **_penalty(fit, spec),
    )


def _errors(fit: Fit) -> dict[str, Any]:
    if (chosen := fit._result.covariance) is None:
        return {}
    cluster = tuple(dict.fromkeys(name or AN_ARRAY for name in chosen.cluster_names))
    return {"cov": chosen.kind, "cluster": cluster}


def _penalty(fit: Fit, spec: Spec) -> dict[str, Any]:
    if not fit.alpha:
        return {}
    weights = zip(spec.model.formula.terms, spec.term_weights, strict=True)
    return {
        "penalty": next((name for name, share in SHARES.items() if share == fit.l1_ratio), "elastic_net"),
        "alpha": repr(fit.alpha),
        "l1_ratio": Form.l1_ratio if fit.l1_ratio in SHARES.values() else repr(fit.l1_ratio),
        "standardize": fit._result.problem.options.standardize,
        "penalty_weights": "; ".join(
            f"{':'.join(term)}={weight!r}" for term, weight in weights if weight != 1
        ),
    }
