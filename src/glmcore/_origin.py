"""Where a formula's fit came from."""

from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from glmcore._formula import Spec


class Origin(NamedTuple):
    """`rows` are the positions kept, and `table` is the data, from which a column of clusters may be read.
    A streamed or loaded fit may have neither."""

    spec: "Spec"
    rows: Any = None
    table: Any = None
