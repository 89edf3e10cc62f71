"""Labels of clusters, as numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmcore._base.types import Mask
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inference.origin import Origin
from glmcore._inference.result import Result
from glmcore._inputs.arrays import computed
from glmcore._inputs.labels import Labels, in_order, sorted_labels
from glmcore._inputs.row_labels import check_against_fit
from glmcore.errors import InputError


def _labels(cluster: Any, origin: Origin | None, rows: int) -> Any:
    named = isinstance(cluster, str)
    if origin is None or origin.table is None:
        if named:
            raise InputError("cluster can name a column only in a fit of a formula: give an array", "cluster")
        return cluster
    # A Series as long as the table has its row labels checked against the table's.
    labelled = hasattr(cluster, "iloc") and not origin.spec.n_dropped
    if not named and not labelled and hasattr(cluster, "__len__") and len(cluster) == rows:
        return cluster
    from glmcore._formula import column_at

    return column_at(origin.table, cluster, origin.rows, "cluster")


def cluster_codes(cluster: Any, result: Result, counted: Mask) -> NDArray[np.intp]:
    """0, 1 and so on, for the counted rows alone. `cluster` is a column's name, or has a label for each row
    of the table or of the fit."""
    labels = _labels(computed(cluster), result.origin, len(counted))
    found = sorted_labels("cluster", [labels], len(counted))
    assert isinstance(result.problem.source, ArraySource)
    check_against_fit("cluster", labels, result.problem.source.index)
    present = in_order("cluster", Labels(np.arange(len(found.distinct)), found.codes[counted]))
    if len(present.distinct) < 2:
        raise InputError("cluster must have at least two different labels among the rows fitted", "cluster")
    return present.codes.astype(np.intp, copy=False)
