"""Rows that come a part at a time, as chunks or as Dask partitions, and the checks made on every part."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from glmcore._base.types import Array
from glmcore._core import bindings
from glmcore._inputs.arrays import Block
from glmcore._inputs.labels import Labels
from glmcore._pickles import storable
from glmcore.errors import InputError


class Loaded(NamedTuple):
    """`length` counts the rows read. If some can be dropped, `positions` are those kept, in the whole."""

    block: Block
    names: tuple[str, ...] | None
    length: int
    positions: Array | None = None
    clusters: tuple[Labels, ...] = ()  # of the rows kept, in a pass that asks for them


# Takes what a chunk or partition holds, and the position of its first row.
Loader = Callable[[Any, int], Loaded]


class Part(NamedTuple):
    """A block with at least one row, where it lies in the whole, and how many threads may work on it."""

    block: Block
    names: tuple[str, ...] | None
    positions: Array | None
    number: int
    start: int
    threads: int
    clusters: tuple[Labels, ...] = ()

    def position(self, row: int) -> int:
        return self.start + row if self.positions is None else int(self.positions[row])


@storable
class PartShape(NamedTuple):
    """What all the parts must share. `vectors` names the optional ones that are given."""

    columns: int
    names: tuple[str, ...] | None
    vectors: tuple[str, ...]
    weighting: tuple[str, ...] = ()  # as in `Block`; an older pickle has none

    @classmethod
    def of(cls, block: Block, names: tuple[str, ...] | None) -> "PartShape":
        vectors = (
            name
            for name in ("trials", "weights", "offset", "frequencies")
            if getattr(block, name) is not None
        )
        return cls(block.X.shape[1], names, tuple(vectors), block.weighting)

    def require(self, other: "PartShape", where: str) -> None:
        if other.columns != self.columns:
            raise InputError(f"X has {other.columns} columns in {where}, but {self.columns} before it", "X")
        for mine, theirs in zip(self.names or (), other.names or (), strict=False):
            if mine != theirs:
                raise InputError(f"X has the column {theirs!r} in {where}, where it had {mine!r} before", "X")
        if differing := set(self.vectors) ^ set(other.vectors):
            name = min(differing)
            raise InputError(f"{name} must be in every chunk or in none, but {where} differs", name)


@storable
class Mark(NamedTuple):
    """What a part held when it was first read: its rows, those of them kept, and their checksum."""

    length: int
    rows: int
    checksum: int


@storable
class Visitor(NamedTuple):
    """Opens parts wherever they are. `noun` names a part in messages, and `remedy` ends that of a change."""

    load: Loader
    noun: str
    remedy: str
    threads: int
    layout: PartShape | None = None

    def changed(self, how: str) -> InputError:
        return InputError(f"the data changed between passes: {how}. {self.remedy}", "source")

    def visit(
        self, function: Callable[[Part], Any], content: Any, number: int, start: int, known: Mark | None
    ) -> tuple[Mark, Any]:
        """The part's mark, and the function's value or None if the part has no rows."""
        block, names, length, positions, clusters = self.load(content, start)
        rows = block.X.shape[0]
        mark = Mark(length, rows, bindings.checksum(block, self.threads) if rows else 0)
        if known is not None and mark != known:
            how = "holds other values" if length == known.length else f"has {length} rows, not {known.length}"
            raise self.changed(f"{self.noun} {number} {how}")
        if rows == 0:
            return mark, None
        if self.layout is not None:
            self.layout.require(PartShape.of(block, names), f"{self.noun} {number}")
        return mark, function(Part(block, names, positions, number, start, self.threads, clusters))


def combined(combine: Callable[[Any, Any], Any], earlier: Any, later: Any) -> Any:
    """None stands for no rows."""
    return later if earlier is None else earlier if later is None else combine(earlier, later)


def counted_from(start: int, error: InputError, where: str = "") -> InputError:
    """For an error whose message counts rows within one part."""
    if error.row is None:
        return InputError(f"{where}{error}", error.argument, None, error.errno)
    return InputError(
        f"{where}{error} (counting from row {start})", error.argument, start + error.row, error.errno
    )


class Parts(Protocol):
    """`marks` has an entry for each leading part that has been read."""

    visitor: Visitor
    marks: list[Mark]

    def first(self, function: Callable[[Part], Any]) -> Any:
        """The function's value for the first part that has rows, or None. This is not a whole pass."""

    def fold(self, function: Callable[[Part], Any], combine: Callable[[Any, Any], Any]) -> Any:
        """One pass: the function's values, combined in an order that depends on the parts alone."""

    def join(self, function: Callable[[Part], Any], dtype: Any) -> Any:
        """One array, of the function's value for each row. A whole pass must have come before."""
