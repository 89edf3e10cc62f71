"""Where a formula's fit came from."""

from typing import TYPE_CHECKING, Any, NamedTuple

from glmcore._base.types import (
    Positions,
)
from glmcore._pickles import storable
from glmcore.errors import InputError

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


def with_source_named(error: InputError, spec: "Spec") -> InputError:
    """The core's complaint about a row, with the column or expression that its array came from."""
    offsets = " + ".join(one.label for one in spec.model.offsets())
    source = {**spec.given, "y": spec.response, "offset": offsets}.get(error.argument or "")
    if error.row is None or not source or source == error.argument:
        return error
    return InputError(f"{error} ({error.argument} is {source})", error.argument, error.row, error.errno)
