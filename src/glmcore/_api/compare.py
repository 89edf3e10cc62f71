"""`compare`."""

from typing import TYPE_CHECKING

from glmcore._inference.batches.comparison import compare_batches
from glmcore._inference.comparison import comparison_table
from glmcore.errors import InputError
from glmcore.fits import Fits
from glmcore.results import Fit

if TYPE_CHECKING:
    import pandas as pd


def compare(*fits: Fit | Fits, test: str | None = None) -> "pd.DataFrame":
    """Test each of some nested fits of the same rows against the next smaller one.

    Returns a data frame like that of `Fit.anova`, with a row for each fit from the smallest up. `test` is
    "chi2" or "F"; by default F if the largest fit estimated its dispersion, which scales every test.
    Fits that each estimated theta are tested by the ratio of their own likelihoods.

    Two `Fits` give a row for each fit of the batch: see docs/batches.md.
    """
    batches = [one for one in fits if isinstance(one, Fits)]
    if len(batches) == len(fits) == 2:
        first, second = (one._with_model("compare") for one in batches)
        return compare_batches(first, second, test)
    results = [one._result for one in fits if isinstance(one, Fit)]
    if len(results) < max(len(fits), 2):
        raise InputError(
            "compare takes two or more fits, or exactly two Fits, each as its own argument", "fits"
        )
    return comparison_table(results, test)
