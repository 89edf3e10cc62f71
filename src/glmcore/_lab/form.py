"""The model as it was typed, and the arguments of `glm` that it stands for."""

import math
from dataclasses import dataclass
from typing import Any

from glmcore._api.rows import FIXED_SEED
from glmcore._inputs.model import family_with, resolve_model
from glmcore._inputs.traits import FAMILIES
from glmcore._lab.formula_text import cut
from glmcore._lab.menus import SHARES, Menus
from glmcore.errors import InputError
from glmcore.families import FamilyLike, NegativeBinomial

# The field that shows an `InputError`, where that is not the name of its argument.
_FIELDS = {"y": "response", "X": "formula", "dispersion": "fixed_scale", "cv": "folds"}
# It stands in a loaded model's form for what its file does not hold.
AN_ARRAY = "(an array)"
VECTORS = ("trials", "weights", "frequencies", "offset")


def _checked(family: FamilyLike, field: str) -> FamilyLike:
    try:
        resolve_model(family, None)
    except InputError as error:
        raise InputError(str(error), field) from None
    return family


@dataclass(frozen=True)
class Form:
    """Numbers are kept as text, so that a mistake stays as it was typed. Blank means the default."""

    formula: str = ""
    trials: str = ""
    weights: str = ""
    frequencies: str = ""
    offset: str = ""
    family: str = "normal"
    parameter: str = ""  # the negative binomial's theta or Tweedie's power
    link: str = "identity"
    power: str = ""
    scale: str = "default"
    fixed_scale: str = "1"
    maxit: str = ""
    tol: str = ""
    eps: str = ""
    method: str = "auto"
    aliased: str = "drop"
    firth: str = "no"
    start: bool = False
    theta_method: str = "ml"
    theta_prior: str = ""  # its mean and variance
    cov: str = "default"
    cluster: tuple[str, ...] = ()
    penalty: str = "none"
    alpha: str = ""  # blank has it chosen by cross-validation
    l1_ratio: str = "0.5"
    folds: str = "10"
    rule: str = "min"
    standardize: bool = True
    penalty_weights: str = ""  # as in "age=0; type=2"

    def with_defaults(self, menus: Menus) -> "Form":
        """The variables and the family stay."""
        kept = {name: getattr(self, name) for name in ("formula", *VECTORS, "family", "parameter")}
        return Form(**kept, link=menus.default_link(self.family))

    def expressions(self, menus: Menus) -> dict[str, str]:
        names = [name for name in VECTORS if name != "trials" or menus.has_trials(self.family)]
        return {name: text for name in names if (text := getattr(self, name).strip())}

    def arguments(self, menus: Menus) -> dict[str, Any]:
        """Those that differ from their defaults, and the family. With `cv` they are for `glm_path`."""
        found: dict[str, Any] = {"family": self._family(menus)}
        if self.link == "power":
            found["link"] = self._number("power")
        elif self.link != menus.default_link(self.family):
            found["link"] = menus.own.links.get(self.link, self.link)
        found |= self.expressions(menus)
        if self.cov != Form.cov:
            found["cov"] = self.cov
        if self.cluster:
            found["cluster"] = self.cluster[0] if len(self.cluster) == 1 else list(self.cluster)
        for name, value in found.items():
            if value == AN_ARRAY or (name == "cluster" and AN_ARRAY in self.cluster):
                raise InputError(
                    "the loaded model had an array here, which its file does not hold: choose the column "
                    "with those values, or clear the field",
                    name,
                )
        if self.scale != "default":
            is_fixed = self.scale == "fixed"
            found["dispersion"] = self._number("fixed_scale") if is_fixed else self.scale
        found |= {name: self._number(name) for name in ("maxit", "tol", "eps") if getattr(self, name).strip()}
        for name in ("method", "aliased"):
            if getattr(self, name) != getattr(Form, name):
                found[name] = getattr(self, name)
        if self.firth != "no":
            found["firth"] = self.firth == "yes" or self.firth
        return found | self._penalty()

    def field_of(self, error: InputError) -> str:
        name = _FIELDS.get(error.argument or "", error.argument or "")
        return name if name == "response" or (name != "start" and hasattr(self, name)) else "formula"

    @property
    def estimates_theta(self) -> bool:
        return self.family in FAMILIES and FAMILIES[self.family].has_theta and not self.parameter.strip()

    @property
    def adjusts_theta(self) -> bool:
        return self.estimates_theta and self.theta_method != Form.theta_method

    @property
    def estimates_power(self) -> bool:
        traits = FAMILIES.get(self.family)
        return traits is not None and traits.parameter_name == "power" and not self.parameter.strip()

    @property
    def is_penalized(self) -> bool:
        return self.penalty != Form.penalty

    @property
    def cross_validates(self) -> bool:
        return self.is_penalized and not self.alpha.strip()

    def _penalty(self) -> dict[str, Any]:
        if not self.is_penalized:
            return {}
        found: dict[str, Any] = (
            {"cv": self._number("folds"), "seed": FIXED_SEED}
            if self.cross_validates
            else {"alpha": self._number("alpha")}
        )
        if found.get("alpha") == 0:
            raise InputError("a strength of 0 is no penalty: set the penalty to None", "alpha")
        others = {
            "l1_ratio": SHARES[self.penalty] if self.penalty in SHARES else self._number("l1_ratio"),
            "standardize": self.standardize,
            "penalty_weights": self._term_weights(),
        }
        return found | {name: value for name, value in others.items() if value}

    def _term_weights(self) -> dict[str, float]:
        pairs = [part.rpartition("=") for _, part in cut(self.penalty_weights, ";") if part]
        try:
            weights = {term.strip(): float(weight) for term, _, weight in pairs}
        except ValueError:
            weights = {}
        if len(weights) < len(pairs) or "" in weights:
            raise InputError("give each term once with its weight, as in age=0; type=2", "penalty_weights")
        return weights

    def _family(self, menus: Menus) -> Any:
        if self.adjusts_theta:
            return _checked(NegativeBinomial(method=self.theta_method, prior=self._prior()), "theta_prior")
        traits = FAMILIES.get(self.family)
        if not (traits and traits.parameter_name) or self.estimates_theta:
            return menus.own.families.get(self.family, self.family)
        parameter = None if self.estimates_power else self._number("parameter")
        return _checked(family_with(self.family, parameter), "parameter")

    def _prior(self) -> tuple[float, float] | None:
        if not self.theta_prior.strip():
            return None
        try:
            mean, variance = map(float, self.theta_prior.split(","))
        except ValueError:
            raise InputError("type a mean and a variance, such as -2, 0.5", "theta_prior") from None
        return mean, variance

    def _number(self, field: str) -> float:
        text = getattr(self, field).strip()
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            problem = f"{text!r} is not a number such as 1.5" if text else "type a number"
            raise InputError(problem, field)
        return int(value) if value.is_integer() and abs(value) < 1e15 else value
