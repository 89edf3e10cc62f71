"""Warnings about a design that can be fitted, but may not mean what its author thinks."""

import numpy as np
import pandas as pd
import scipy.sparse

from glmcore._formula.spec import Design
from glmcore._io.source import listing
from glmcore._io.warn import warn
from glmcore.errors import AliasingWarning
from glmcore.fits import Fits


def warn_of_proportions(design: Design) -> None:
    """Proportions are valid counts of successes, so nothing else would stop them."""
    if design.trials is None or "trials" not in (*design.spec.given, *design.spec.model.arrays):
        return
    y = design.y[design.trials > 1]
    if y.size and y.max() <= 1 and ((y > 0) & (y < 1)).any():
        warn(
            f"{design.spec.response} looks like proportions, but with trials it is taken as counts of "
            "successes; give the counts, or give the totals as weights in place of trials"
        )


def warn_of_shifted_groups(design: Design, fits: Fits) -> None:
    """A column of zeros is lost alone. Any other aliased column changes the meaning of those before it."""
    assert design.groups is not None and fits.groups is not None
    first = int(design.spec.intercept)
    aliased = fits.aliased[:, first:]
    columns = np.flatnonzero(aliased.any(axis=0))
    if not columns.size:
        return
    counted = np.ones(len(design.y))
    for sizes in (design.weights, design.trials):
        counted *= 1 if sizes is None else sizes != 0
    places = pd.Index(fits.groups).get_indexer(pd.Index(design.groups)), np.arange(len(counted))
    members = scipy.sparse.csr_array((counted, places), (len(fits), len(counted)))
    filled = (members @ abs(scipy.sparse.csr_array(design.X[:, columns]))).toarray() > 0
    groups, lost = np.nonzero(filled & aliased[:, columns])
    if groups.size:
        labels = [str(fits.groups[at]) for at in np.unique(groups)]
        name = design.spec.names[columns[lost[0]]]
        warn(
            f"the coefficients do not mean the same in every group: see {listing(labels)}. In the first, "
            f"{name} is aliased with earlier columns, as when a factor's reference level is absent; "
            "choose a reference that every group has, or remove the term",
            AliasingWarning,
        )
