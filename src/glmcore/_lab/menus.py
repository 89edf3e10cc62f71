"""What the menus offer, with the user's own families and links."""

from dataclasses import dataclass

from glmcore._lab.own import Own
from glmcore._model import resolve_model
from glmcore.families import Tweedie

_FAMILIES = {
    "normal": "Normal",
    "binomial": "Binomial",
    "poisson": "Poisson",
    "gamma": "Gamma",
    "inverse_gaussian": "Inverse Gaussian",
    "negative_binomial": "Negative binomial",
    "tweedie": "Tweedie",
}
_PROBABILITY_LINKS = ("logit", "probit", "cloglog", "cauchit")
_POWER_LINKS = ("identity", "log", "sqrt", "inverse", "inverse_squared", "power")
PARAMETERS = {"negative_binomial": "Theta (blank: estimate)", "tweedie": "Power of the variance"}
ALIASED = {"drop": "Drop", "min_norm": "Minimum norm"}
METHODS = {"auto": "Automatic", "qr": "QR", "cholesky": "Cholesky"}
FIRTH = {"no": "Off", "yes": "On (Firth)", "fallback": "If separated"}
RESIDUALS = {
    kind: kind.capitalize() for kind in ("deviance", "pearson", "quantile", "response", "working", "anscombe")
}


@dataclass(frozen=True)
class Menus:
    own: Own

    @property
    def families(self) -> dict[str, str]:
        return _FAMILIES | {name: name for name in self.own.families}

    def has_trials(self, family: str) -> bool:
        return family == "binomial"

    def default_dispersion(self, family: str) -> float | str:
        own = self.own.families.get(family)
        is_fixed = own.fixed_dispersion if own else family in ("binomial", "poisson", "negative_binomial")
        return 1.0 if is_fixed else "pearson"

    def scales(self, family: str) -> dict[str, str]:
        default = "Pearson" if self.default_dispersion(family) == "pearson" else "1"
        others = {"deviance": "Mean deviance", "pearson": "Pearson", "fixed": "Fixed"}
        return {"default": f"Default ({default})"} | others

    def default_link(self, family: str) -> str:
        model = resolve_model(
            Tweedie(1.5) if family == "tweedie" else self.own.families.get(family, family), None
        )
        return model.link_name

    def links(self, family: str, chosen: str) -> dict[str, str]:
        """The default comes first. `chosen` is there too, as a loaded model may have any link."""
        for_probabilities = family == "binomial" or family in self.own.families
        built_in = _PROBABILITY_LINKS * for_probabilities + _POWER_LINKS
        names = [self.default_link(family), *built_in, *self.own.links, chosen]
        return {name: name if name in self.own.links else name.replace("_", " ") for name in names}
