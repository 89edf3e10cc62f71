# The one export of the families' and links' records.
from glmcore._core.kernel cimport current_kernel
from glmcore._core.model cimport Family, Link


cdef object text(const char* letters):
    return None if letters == NULL else letters.decode()


cdef dict family_traits(const Family* family):
    return {
        "name": text(family.name), "title": text(family.title), "synonym": text(family.synonym),
        "default_link": text(family.default_link), "is_internal": family.is_internal,
        "low": family.low, "high": family.high,
        "low_allowed": family.low_allowed, "has_trials": family.has_trials,
        "fixed_dispersion": family.fixed_dispersion, "has_likelihood": family.saturated != NULL,
        "weights_are_precisions": family.weights_are_precisions, "nag_errno": family.nag_errno,
        "variance_power": family.variance_power, "allows_firth": family.allows_firth,
        "parameter_name": text(family.parameter_name), "has_theta": family.has_theta}


cdef dict link_traits(const Link* link):
    return {"name": text(link.name), "synonym": text(link.synonym), "low": link.low, "high": link.high,
            "power": link.power, "takes_power": link.takes_power}


def built_in_traits():
    """Those of each family, before it has a parameter, and those of each link."""
    cdef const Family* family = current_kernel().families
    cdef const Link* link = current_kernel().links
    families, links = [], []
    while family.name != NULL:
        families.append(family_traits(family))
        family += 1
    while link.name != NULL:
        links.append(link_traits(link))
        link += 1
    return families, links


def model_traits(ModelHandle handle not None):
    """Those of its family, its link, and the pair."""
    pair = {"canonical": handle.model.canonical, "concave": handle.model.concave,
            "linear": handle.model.linear, "eta_low": handle.model.low, "eta_high": handle.model.high}
    return family_traits(&handle.model.family), link_traits(&handle.model.link), pair
