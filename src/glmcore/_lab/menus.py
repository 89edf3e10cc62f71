"""What the menus offer, with the user's own families and links."""

from dataclasses import dataclass

from glmcore._inputs.covariance import LEVERAGE_POWERS
from glmcore._inputs.model import resolve_model
from glmcore._inputs.traits import FAMILIES, LINKS
from glmcore._lab.user_families import UserFamilies

_FAMILIES = {name: one.title[0].upper() + one.title[1:] for name, one in FAMILIES.items()}
_PROBABILITY_LINKS = tuple(name for name, one in LINKS.items() if one.high == 1)
_POWER_LINKS = tuple(name for name in LINKS if name not in _PROBABILITY_LINKS)
_PARAMETER_LABELS = {"theta": "Theta (blank: estimate)", "power": "Variance power (blank: estimate)"}
PARAMETERS = {
    name: _PARAMETER_LABELS[one.parameter_name] for name, one in FAMILIES.items() if one.parameter_name
}
ALIASED = {"drop": "Drop", "min_norm": "Minimum norm"}
METHODS = {"auto": "Automatic", "qr": "QR", "cholesky": "Cholesky"}
THETA_METHODS = {"ml": "Maximum likelihood", "cox_reid": "Cox-Reid"}
FIRTH = {"no": "Off", "yes": "On (Firth)", "fallback": "If separated"}
ERRORS = {"default": "The model's"} | {kind: f"Robust ({kind})" for kind in LEVERAGE_POWERS}
CLUSTERED_ERRORS = ERRORS | {"default": "Default (HC1)"}
PENALTIES = {"none": "None", "ridge": "Ridge", "lasso": "Lasso", "elastic_net": "Elastic net"}
# The lasso's share of a penalty, where its name fixes it.
SHARES = {"ridge": 0, "lasso": 1}
RULES = {"min": "Least deviance", "1se": "Within 1 s.e."}
RESIDUALS = {
    kind: kind.capitalize() for kind in ("deviance", "pearson", "quantile", "response", "working", "anscombe")
}


@dataclass(frozen=True)
class Menus:
    own: UserFamilies

    @property
    def families(self) -> dict[str, str]:
        return _FAMILIES | {name: name for name in self.own.families}

    def has_trials(self, family: str) -> bool:
        return family in FAMILIES and FAMILIES[family].has_trials

    def default_dispersion(self, family: str) -> float | str:
        return 1.0 if (self.own.families.get(family) or FAMILIES[family]).fixed_dispersion else "pearson"

    def scales(self, family: str, estimates_power: bool = False) -> dict[str, str]:
        default = "Pearson" if self.default_dispersion(family) == "pearson" else "1"
        default = "maximum likelihood" if estimates_power else default
        others = {"deviance": "Mean deviance", "pearson": "Pearson", "fixed": "Fixed"}
        return {"default": f"Default ({default})"} | others

    def default_link(self, family: str) -> str:
        own = self.own.families.get(family)
        return resolve_model(own, None).link_name if own else FAMILIES[family].default_link

    def links(self, family: str, chosen: str) -> dict[str, str]:
        """The default comes first. `chosen` is there too, as a loaded model may have any link."""
        for_probabilities = self.has_trials(family) or family in self.own.families
        built_in = _PROBABILITY_LINKS * for_probabilities + _POWER_LINKS
        names = [self.default_link(family), *built_in, *self.own.links, chosen]
        return {name: name if name in self.own.links else name.replace("_", " ") for name in names}
