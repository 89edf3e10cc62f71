"""Where a formula's fit came from."""

from typing import TYPE_CHECKING, Any, NamedTuple

from glmcore._base.types import (
    Positions,
)
from glmcore._pickles import storable

if TYPE_CHECKING:
    from glmcore._formula import Spec


@storable
class Origin(NamedTuple):
    """`rows` are the positions kept, and `table` is the data, from which a column of clusters may be read.
    A streamed or loaded fit may have neither. `n_perfect` counts the rows that absorbed effects fit
    perfectly, which are not among `rows`."""

    spec: "Spec"
    rows: Positions | None = None
    table: Any = None
    n_perfect: int = 0
