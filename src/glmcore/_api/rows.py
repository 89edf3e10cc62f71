"""A fit's results for each row, as the command line and the workbench hand them out."""

from typing import Any

import numpy as np

from glmcore._inference.prediction import valid_means_at
from glmcore.results import Fit

# For folds, and quantile residuals of counts. It is unlikely to be one that data were simulated from.
FIXED_SEED = 2_654_435_769


def prediction_columns(
    fit: Fit, new: Any, offset: Any = None, level: float = 0.95, unseen: str = "raise"
) -> dict[str, Any]:
    """The fields of `predict_interval`, or those of them that absorbed effects or a penalty allow."""
    if not (fit._result.effects or fit.alpha):
        return fit.predict_interval(new, offset=offset, level=level, unseen=unseen)._asdict()
    link = fit.predict(new, offset=offset, scale="link", unseen=unseen)
    return {"link": link, "mean": valid_means_at(fit._result.fitted.model, link)}


def row_table(fit: Fit, residuals: str, standardized: bool, seed: int) -> Any:
    import pandas as pd

    columns = {
        "row": fit.rows,
        "observed": fit.observed,
        "fitted": fit.fitted,
        "linear_predictor": fit.linear_predictor,
        "residual": fit.residuals(residuals, standardized=standardized, seed=seed),
    }
    if not (fit._result.effects or fit.alpha):
        columns |= {"leverage": fit.leverage, "cooks_distance": fit.cooks_distance}
    return pd.DataFrame({name: np.asarray(values) for name, values in columns.items()})
