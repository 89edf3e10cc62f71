"""Plain JSON values as a fit. Nothing in them is trusted."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from glmcore._base.checks import choose
from glmcore._base.immutable import frozen
from glmcore._core.codes import ALIASED, INFINITE, NOT_CONVERGED
from glmcore._engine.estimate import STATUS_NAMES, Estimate
from glmcore._engine.problem import Problem
from glmcore._engine.sources.absent import NoRows
from glmcore._inference.covariance import Covariance
from glmcore._inference.origin import Origin
from glmcore._inference.result import TOTALS, Result
from glmcore._inputs.arrays import WEIGHTING
from glmcore._inputs.covariance import LEVERAGE_POWERS
from glmcore._inputs.model import LEAST_THETA, family_with
from glmcore._inputs.options import Options, options_among
from glmcore._inputs.traits import FAMILIES, FamilyTraits
from glmcore._output.saved.effects import effect_estimates, read_levels
from glmcore._output.saved.fields import Fields, require
from glmcore._output.saved.writing import link_samples
from glmcore.errors import InputError
from glmcore.families import Family, FamilyLike, Link, NegativeBinomial

# Only a fit with estimates can be saved.
_STATUSES = {name: code for code, name in STATUS_NAMES.items() if code <= NOT_CONVERGED}


def _custom(entry: dict[str, Any], kind: type, own: Sequence[Any]) -> Any:
    name = Fields(entry).get("custom", str)
    for one in own:
        if isinstance(one, Family) and kind is Link:
            one = one.default_link
        if isinstance(one, kind) and one.name == name:  # type: ignore[attr-defined]
            return one
    raise InputError(
        f"the model has a {kind.__name__.lower()} of its author's own, {name!r:.60}, whose code is not in "
        f"the file: give load(path, custom=[...]) the {kind.__name__} of that name",
        "custom",
    )


def _built_in(fields: Fields, traits: FamilyTraits) -> FamilyLike:
    parameter = None if traits.parameter_name is None else fields.number(traits.parameter_name)
    if not traits.has_theta:
        return family_with(traits.name, parameter)
    require(fields.number("theta") > LEAST_THETA, "'theta' must be positive")
    return NegativeBinomial(
        None if fields.get("theta_estimated", bool) else parameter,
        method=fields.get("theta_method", str) if "theta_method" in fields.document else "ml",
        prior=tuple(fields.vector("theta_prior", 2).tolist()) if "theta_prior" in fields.document else None,
    )


def _penalty(fields: Fields) -> dict[str, Any]:
    if "penalty" not in fields.document:
        return {}
    require(fields.get("version") > 1, "'penalty' is not part of version 1")
    require(not fields.document.keys() & {"covariance", "effects"}, "'penalty' does not match the model")
    own = Fields(fields.get("penalty", dict))
    weights = None if own.get("weights") is None else own.vector("weights", None)
    given = {name: own.number(name) for name in ("alpha", "l1_ratio")}
    return given | {"standardize": own.get("standardize", bool), "penalty_weights": weights}


def _options(fields: Fields, own: Sequence[Any]) -> Options:
    family, link = fields.get("family", str, dict), fields.get("link", str, int, float, dict)
    if isinstance(family, dict):
        family = _custom(family, Family, own)
    else:
        family = _built_in(fields, FAMILIES[choose("family", family, FAMILIES)])
    if not isinstance(link, str):
        link = _custom(link, Link, own) if isinstance(link, dict) else fields.number("link")
    estimates_power = "power_estimated" in fields.document and fields.get("power_estimated", bool)
    rules = ("pearson", "deviance", "likelihood" if estimates_power else "fixed")
    rule = choose("dispersion_rule", fields.get("dispersion_rule", str), rules)
    dispersion = fields.number("dispersion") if rule == "fixed" else None if rule == "likelihood" else rule
    given = {name: fields.get(name, bool) for name in ("intercept", "firth")}
    given |= {"dispersion": dispersion, "aliased": fields.get("aliased_rule", str)}
    options = options_among(family, link, given | _penalty(fields))
    if not estimates_power:
        return options
    # A reader of version 1 would pass over it, and count one parameter too few.
    require(fields.get("version") > 1, "'power_estimated' is not part of version 1")
    matches = options.model.is_compound_poisson and not options.alpha
    require(matches, "'power_estimated' does not match the model")
    return replace(options, model=replace(options.model, estimates_power=True))


def _estimate(fields: Fields, options: Options, width: int) -> Estimate:
    rows = fields.whole("n_obs", 1)
    effects = effect_estimates(fields)
    absorbed = effects.rank if effects else 0
    rank = fields.whole("rank", absorbed, width if options.alpha else min(width + absorbed, rows))
    coef, se = fields.vector("coef", width), fields.vector("se", width)
    aliased, infinite = (np.array(fields.items(name, bool, width), bool) for name in ("aliased", "infinite"))
    # The rank of a penalized fit also leaves out the coefficients that are 0.
    nullity = int(aliased.sum()) if options.alpha else width + absorbed - rank
    require(not options.alpha or np.isnan(se).all(), "'se' does not match 'penalty'")
    null = fields.matrix("null", nullity, width)
    require(aliased.sum() == nullity, "'aliased' does not match 'rank'")
    dropped = aliased & (options.aliased == "drop")
    require(np.where(dropped, np.isnan(coef), np.isfinite(coef)).all(), "'coef' does not match 'aliased'")
    require(np.isfinite(null).all(), "'null' must be finite")
    require(not ((se < 0).any() or fields.number("dispersion") < 0), "'se' or 'dispersion' is negative")
    return Estimate(
        status=_STATUSES[choose("status", fields.get("status", str), _STATUSES)],
        coef=coef,
        se=se,
        flags=frozen((ALIASED * aliased + INFINITE * infinite).astype(np.uint8)),
        root=fields.matrix("root", 0 if options.alpha else width, width),
        null=null if len(null) else None,
        history=fields.vector("deviance_history", None),
        deviance=fields.number("deviance"),
        objective=math.nan,
        pearson=fields.number("pearson_chi2"),
        dispersion=fields.number("dispersion"),
        dispersion_estimated=not isinstance(options.dispersion, float),
        parameter=1 / fields.number("theta")
        if options.model.traits.family.has_theta
        else options.model.parameter,
        weight=math.nan,
        rows=rows,
        rank=rank,
        iterations=fields.whole("n_iter", 0),
        used_qr=choose("method", fields.get("method", str), ("cholesky", "qr")) == "qr",
        used_firth=bool(options.firth),
        rank_changed=False,
        checksum=0,
        fault=0,
        fault_row=0,
        effects=effects,
        power_se=fields.number("power_se") if options.model.estimates_power else math.nan,
    )


def _covariance(fields: Fields, estimate: Estimate) -> Covariance | None:
    if "covariance" not in fields.document:
        return None
    # A reader of version 1 would pass over it, and give the model's errors.
    require(fields.get("version") > 1, "'covariance' is not part of version 1")
    own, width = Fields(fields.get("covariance", dict)), len(estimate.coef)
    clusters = [Fields(one) for one in own.items("clusters", dict)]
    chosen = Covariance(
        choose("kind", own.get("kind", str), LEVERAGE_POWERS),
        own.matrix("root", width, width),
        frozen(np.array(own.items("unknown", bool, width), bool)),
        own.number("floor"),
        tuple(one.get("name", str, type(None)) for one in clusters),
        tuple(one.whole("count", 2, estimate.rows) for one in clusters),
    )
    require(np.isfinite(chosen.root).all(), "the covariance's 'root' must be finite")
    require(0 <= chosen.floor < math.inf, "'floor' is out of range")
    return chosen


def _origin(fields: Fields, problem: Problem) -> Origin | None:
    if fields.get("design") is None:
        require("effects" not in fields.document, "'effects' needs a 'design'")
        return None
    from glmcore._formula import spec_from_json

    spec = spec_from_json(fields.get("design"))
    matches = spec.names == problem.column_names and spec.intercept == problem.options.intercept
    require(matches, "'design' does not match 'names'")
    require(bool(spec.term_weights) == bool(problem.options.alpha), "'design' does not match 'penalty'")
    require(bool(spec.effects) == ("effects" in fields.document), "'design' does not match 'effects'")
    return Origin(spec, n_perfect=Fields(fields.get("effects")).whole("n_perfect", 0) if spec.effects else 0)


def read_fit(document: dict[str, Any], own: Sequence[Family | Link]) -> Result:
    fields = Fields(document)
    options, names = _options(fields, own), tuple(fields.items("names", str))
    columns = names[options.intercept :]
    options = options.for_columns(None, len(columns))
    require(bool(options.alpha) == ("penalty" in document), "'penalty' penalizes nothing")
    weighting = tuple(fields.items("weighting", str)) if "weighting" in document else ()
    require(set(weighting) <= set(WEIGHTING), "'weighting' names an unknown vector")
    source = NoRows(len(columns), fields.get("offset", bool), weighting)
    problem = Problem(source, options, columns if fields.get("named", bool) else None)
    require(problem.names == names, "'names' does not match 'intercept' and 'named'")
    estimate = _estimate(fields, options, len(names))
    result = Result(problem, estimate, _origin(fields, problem), _covariance(fields, estimate))
    result.with_totals({name: fields.number(name) for name in TOTALS})
    if result.effects:
        result.with_levels(read_levels(Fields(fields.get("effects")), result))
    if "diverging" in document:
        directions = fields.matrix("diverging", len(fields.get("diverging", list)), len(names))
        require(np.isfinite(directions).all(), "'diverging' must be finite")
        require(len(directions) or not result.infinite.any(), "'diverging' does not match 'infinite'")
        result.with_diverging(directions)
    if isinstance(options.model.link, Link):
        means = link_samples(result.fitted)
        if not np.allclose(means, Fields(document["link"]).vector("means", len(means)), 1e-8, 0, True):
            raise InputError(
                f"the link {result.model.link_name!r} is not the one that the model was saved with", "custom"
            )
    return result
