"""Warnings about a design that can be fitted, but may not mean what its author thinks."""

import re

import numpy as np
import scipy.sparse

from glmcore._base.warnings import warn
from glmcore._core.codes import ALIASED
from glmcore._engine.estimate import Estimates
from glmcore._formula.parsed import ParsedModel
from glmcore._formula.spec import FormulaRows
from glmcore._formula.written import declared_column
from glmcore._io.datafile import listing
from glmcore._io.notes import Notes
from glmcore.errors import AliasingWarning

# What pandas, readr and R call a column of row labels once it has been read and saved again.
_LABEL_NAME = re.compile(r"Unnamed: \d+(\.\d+)?|\.\.\.1|row\.?names")


def warn_of_columns(model: ParsedModel, notes: Notes) -> None:
    """Tell what reading left in doubt, of the columns that the model uses."""
    used, formula = model.columns(), model.formula
    dot = set(formula.dot)
    for name in used:
        if name in notes.doubts:
            warn(notes.doubts[name])
        if name in notes.merged and _runs_together(model, name, name in notes.codes):
            warn(notes.merged[name])
        if name in dot and (name in notes.maybe_labels or _LABEL_NAME.fullmatch(name)):
            warn(f'"." includes {name}, which may only label the rows; to leave it out, add - `{name}`')
    for name in notes.row_labels if formula.dot and not notes.labels_are_sure else ():
        if name not in formula.mentioned and name not in used:
            warn(
                f'"." leaves out the first column, which has no name, as row labels; to use it, add + {name}'
            )


def _runs_together(model: ParsedModel, name: str, is_code: bool) -> bool:
    """Codes lose their text where they are used as numbers. Other numbers need it only as labels."""
    uses = (one for one in model.expressions() if name in one.columns.values())
    as_labels = [
        one.argument == "by"
        or declared_column(one) == name
        or (one in model.formula.absorbed and one.column_named(one.tree) == name)
        for one in uses
    ]
    return not all(as_labels) if is_code else any(as_labels)


def warn_of_proportions(design: FormulaRows) -> None:
    """Proportions are valid counts of successes, so nothing else would stop them."""
    if design.trials is None or "trials" not in (*design.spec.given, *design.spec.model.arrays):
        return
    y = design.y[design.trials > 1]
    if y.size and y.max() <= 1 and ((y > 0) & (y < 1)).any():
        warn(
            f"{design.spec.response} looks like proportions, but with trials it is taken as counts of "
            "successes; give the counts, or give the totals as weights in place of trials"
        )


def warn_of_shifted_groups(design: FormulaRows, fits: Estimates) -> None:
    """A column of zeros is lost alone. Any other aliased column changes the meaning of those before it."""
    assert design.groups is not None and fits.groups is not None
    first = int(design.spec.intercept)
    aliased = fits.flags[:, first:] & ALIASED != 0
    columns = np.flatnonzero(aliased.any(axis=0))
    if not columns.size:
        return
    counted = np.ones(len(design.y))
    for sizes in (design.weights, design.trials):
        counted *= 1 if sizes is None else sizes != 0
    places = design.groups.codes, np.arange(len(counted))
    members = scipy.sparse.csr_array((counted, places), (len(fits.groups), len(counted)))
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
