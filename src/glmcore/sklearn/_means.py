"""From linear predictors to means, probabilities and scores, by the core's own formulas."""

from dataclasses import replace

import numpy as np

from glmcore._base.types import Floats
from glmcore._base.warnings import warn
from glmcore._core import bindings
from glmcore._inference.fitted import values_at
from glmcore._inference.prediction import valid_means_at
from glmcore._inputs.model import Model
from glmcore.errors import InputError


def means(model: Model, eta: Floats) -> Floats:
    found = valid_means_at(model, eta)
    if (lost := np.isnan(found)).any():
        warn(
            f"{lost.sum():,} of the predictions are NaN, first that of row {lost.argmax()}: there the "
            f"{model.link_name} link gives no mean that the {model.family_name} family allows"
        )
    return found


def probabilities(model: Model, eta: Floats) -> Floats:
    """Of failure and of success. They stop at 0 and 1 under a link that would pass them."""
    inside = np.clip(eta, model.traits.eta_low, model.traits.eta_high)
    return np.clip(np.column_stack(values_at(model, inside, None, "complement", "mean")), 0, 1)


def decision_values(model: Model, eta: Floats) -> Floats:
    """Eta, shifted and signed so that it is positive just where success is the likelier."""
    even = bindings.apply_link(model.handle(), np.array([0.5]))
    shifted: Floats = (eta - even) * np.sign(values_at(model, even, None, "slope")[0])
    return shifted


def explained_deviance(model: Model, y: Floats, mean: Floats, weights: Floats | None) -> float:
    """The share of the deviance about y's own mean that the predictions remove."""
    family = model.traits.family
    weights = np.ones(len(y)) if weights is None else weights
    outside = (y < family.low) | (y > family.high) | ((y == family.low) & (not family.low_allowed))
    if (outside := outside & (weights > 0)).any():
        row = int(outside.argmax())
        raise InputError(f"y[{row}] is {y[row]:g}, which the {model.family_name} family excludes", "y", row)
    y, mean, weights = (values[weights > 0] for values in (y, mean, weights))
    of_mean = replace(model, link="identity")

    def deviance(mean: Floats) -> float:
        # A mean at the end of its range has no formula, but may well equal y.
        return float(weights @ np.where(mean == y, 0, values_at(of_mean, mean, y, "deviance")[0]))

    if y.min() == y.max():  # nothing to explain, which r2_score also scores as 1 or 0
        return float(deviance(mean) == 0)
    return 1 - deviance(mean) / deviance(np.full(len(y), np.average(y, weights=weights)))
