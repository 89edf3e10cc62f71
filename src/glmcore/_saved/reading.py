"""Plain JSON values as a fit. Nothing in them is trusted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np

from glmcore._estimate import ALIASED, INFINITE, NOT_CONVERGED, STATUS_NAMES, Estimate
from glmcore._immutable import frozen
from glmcore._model import FAMILY_NAMES, choose
from glmcore._options import Options, check_options
from glmcore._origin import Origin
from glmcore._problem import Problem
from glmcore._saved.writing import link_samples
from glmcore._types import Floats
from glmcore.errors import InputError
from glmcore.families import Family, Link, NegativeBinomial, Tweedie
from glmcore.results import Fit

_NOT_FINITE = {None: math.nan, "inf": math.inf, "-inf": -math.inf}


@dataclass(frozen=True)
class NoRows:
    """The source of a loaded model."""

    columns: int
    has_offset: bool

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            "this needs the fitted rows, which a saved model does not hold: fit the model to the data again",
            "fit",
        )

    fit = sweep = without_columns = map_rows = sum_blocks = _refuse


def _require(condition: object, problem: str) -> None:
    if not condition:
        raise InputError(problem)


def _as_floats(name: str, values: Any, length: int | None) -> list[float]:
    _require(type(values) is list and length in (None, len(values)), f"{name!r} has the wrong length")
    try:
        return [float(value) if type(value) in (int, float) else _NOT_FINITE[value] for value in values]
    except (KeyError, TypeError, OverflowError):
        raise InputError(f"{name!r} must hold numbers") from None


class _Fields(NamedTuple):
    document: dict[str, Any]

    def get(self, name: str, *kinds: type) -> Any:
        _require(name in self.document, f"{name!r} is missing")
        _require(not kinds or type(self.document[name]) in kinds, f"{name!r} has the wrong type")
        return self.document[name]

    def items(self, name: str, kind: type, length: int | None = None) -> list[Any]:
        items: list[Any] = self.get(name, list)
        _require(length in (None, len(items)), f"{name!r} has the wrong length")
        _require(all(type(item) is kind for item in items), f"{name!r} holds a value of the wrong type")
        return items

    def whole(self, name: str, least: int, most: int = 2**62) -> int:
        _require(least <= self.get(name, int) <= most, f"{name!r} is out of range")
        return int(self.document[name])

    def number(self, name: str) -> float:
        return _as_floats(name, [self.get(name)], 1)[0]

    def vector(self, name: str, length: int | None) -> Floats:
        return frozen(np.array(_as_floats(name, self.get(name), length), np.float64))

    def matrix(self, name: str, length: int, width: int) -> Floats:
        rows = [_as_floats(name, row, width) for row in self.items(name, list, length)]
        return frozen(np.array(rows, np.float64).reshape(length, width))


def _custom(entry: dict[str, Any], kind: type, own: Sequence[Any]) -> Any:
    name = _Fields(entry).get("custom", str)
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


def _options(fields: _Fields, own: Sequence[Any]) -> Options:
    family, link = fields.get("family", str, dict), fields.get("link", str, int, float, dict)
    if isinstance(family, dict):
        family = _custom(family, Family, own)
    elif choose("family", family, [*FAMILY_NAMES, "tweedie"]) == "tweedie":
        family = Tweedie(fields.number("power"))
    elif family == "negative_binomial":
        _require(fields.number("theta") > 1e-300, "'theta' must be positive")
        family = NegativeBinomial(None if fields.get("theta_estimated", bool) else fields.number("theta"))
    if not isinstance(link, str):
        link = _custom(link, Link, own) if isinstance(link, dict) else fields.number("link")
    rule = choose("dispersion_rule", fields.get("dispersion_rule", str), ("fixed", "pearson", "deviance"))
    dispersion = fields.number("dispersion") if rule == "fixed" else rule
    intercept, aliased = fields.get("intercept", bool), fields.get("aliased_rule", str)
    firth = fields.get("firth", bool)
    return check_options(family, link, intercept, dispersion, None, None, None, "auto", aliased, firth, None)


def _estimate(fields: _Fields, options: Options, width: int) -> Estimate:
    rows = fields.whole("n_obs", 1)
    rank = fields.whole("rank", 0, min(width, rows))
    coef, se = fields.vector("coef", width), fields.vector("se", width)
    aliased, infinite = (np.array(fields.items(name, bool, width), bool) for name in ("aliased", "infinite"))
    null = fields.matrix("null", width - rank, width)
    _require(aliased.sum() == width - rank, "'aliased' does not match 'rank'")
    dropped = aliased & (options.aliased == "drop")
    _require(np.where(dropped, np.isnan(coef), np.isfinite(coef)).all(), "'coef' does not match 'aliased'")
    _require(np.isfinite(null).all(), "'null' must be finite")
    _require(not ((se < 0).any() or fields.number("dispersion") < 0), "'se' or 'dispersion' is negative")
    is_counts = options.model.family == "negative_binomial"
    return Estimate(
        status=STATUS_NAMES.index(
            choose("status", fields.get("status", str), STATUS_NAMES[: NOT_CONVERGED + 1])
        ),
        coef=coef,
        se=se,
        flags=frozen((ALIASED * aliased + INFINITE * infinite).astype(np.uint8)),
        root=fields.matrix("root", width, width),
        null=null if len(null) else None,
        history=fields.vector("deviance_history", None),
        deviance=fields.number("deviance"),
        objective=math.nan,
        pearson=fields.number("pearson_chi2"),
        dispersion=fields.number("dispersion"),
        dispersion_estimated=isinstance(options.dispersion, str),
        parameter=1 / fields.number("theta") if is_counts else options.model.parameter,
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
    )


def _origin(fields: _Fields, problem: Problem) -> Origin | None:
    if fields.get("design") is None:
        return None
    from glmcore._formula import spec_from_json

    spec = spec_from_json(fields.get("design"))
    matches = spec.names == problem.column_names and spec.intercept == problem.options.intercept
    _require(matches, "'design' does not match 'names'")
    return Origin(spec)


def read_fit(document: dict[str, Any], own: Sequence[Family | Link]) -> Fit:
    fields = _Fields(document)
    options, names = _options(fields, own), tuple(fields.items("names", str))
    columns = names[options.intercept :]
    source = NoRows(len(columns), fields.get("offset", bool))
    problem = Problem(source, options, columns if fields.get("named", bool) else None)
    _require(problem.names == names, "'names' does not match 'intercept' and 'named'")
    fit = Fit(problem, _estimate(fields, options, len(names)), _origin(fields, problem))
    fit.__dict__.update({name: fields.number(name) for name in ("null_deviance", "loglik")})
    if isinstance(options.model.link, Link):
        means = link_samples(fit._fitted)
        if not np.allclose(means, _Fields(document["link"]).vector("means", len(means)), 1e-8, 0, True):
            raise InputError(f"the link {fit.link!r} is not the one that the model was saved with", "custom")
    return fit
