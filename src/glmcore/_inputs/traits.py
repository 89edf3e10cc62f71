"""What is true of each family and link, as the core's records state it. src/_core/model/records.pxd explains
each trait. Ask for a trait, never for a name."""

from typing import NamedTuple

from glmcore._core.bindings import ModelHandle, built_in_traits, model_traits


class FamilyTraits(NamedTuple):
    name: str
    title: str
    synonym: str | None
    default_link: str
    is_internal: bool
    low: float
    high: float
    low_allowed: bool
    has_trials: bool
    fixed_dispersion: bool
    has_likelihood: bool
    weights_are_precisions: bool
    nag_errno: int
    variance_power: float
    allows_firth: bool
    parameter_name: str | None
    has_theta: bool


class LinkTraits(NamedTuple):
    name: str
    synonym: str | None
    low: float
    high: float
    power: float
    takes_power: bool


class Traits(NamedTuple):
    """Those of a family with its parameter, of a link, and of the pair."""

    family: FamilyTraits
    link: LinkTraits
    canonical: bool
    concave: bool
    linear: bool
    eta_low: float
    eta_high: float

    @classmethod
    def of(cls, handle: ModelHandle) -> "Traits":
        family, link, pair = model_traits(handle)
        return cls(FamilyTraits(**family), LinkTraits(**link), **pair)


_families, _links = built_in_traits()
FAMILIES: dict[str, FamilyTraits] = {
    traits["name"]: FamilyTraits(**traits) for traits in _families if not traits["is_internal"]
}
LINKS: dict[str, LinkTraits] = {traits["name"]: LinkTraits(**traits) for traits in _links}
