"""Progress bars: for many fits, and for one that reads its rows again and again."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Self, TypeAlias

from glmcore._base.optional import require
from glmcore._pickles import storable

# It is told how many more fits are done, and may raise to stop them.
Progress: TypeAlias = Callable[[int], object] | None


@contextmanager
def bar_of_fits(total: int | None) -> Iterator[Callable[[int], object]]:
    with require("tqdm.auto", "formula").tqdm(total=total, unit="fit") as bar:
        yield bar.update


@storable
class Passes:
    """One bar that starts afresh for each pass. It is silent outside its `with` block, or if not `shown`."""

    def __init__(self, shown: bool = False) -> None:
        self._shown = shown
        self._bar: Any = None
        self._count = 0
        self._rows: int | None = None

    def __enter__(self) -> Self:
        if self._shown:
            self._bar = require("tqdm.auto", "formula").tqdm(unit=" rows", unit_scale=True, leave=False)
        return self

    def __exit__(self, *_: object) -> None:
        bar, self._bar = self._bar, None
        if bar is not None:
            bar.close()

    def __getstate__(self) -> dict[str, Any]:
        return {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Passes.__init__(self)

    @property
    def showing(self) -> bool:
        return self._bar is not None

    def begin(self, total: int | None, unit: str) -> None:
        if self._bar is not None:
            self._bar.unit, self._bar.unit_scale = f" {unit}", unit == "rows"
            self._bar.set_description(f"pass {self._count + 1}", refresh=False)
            self._bar.reset(total)

    def advance(self, count: int) -> None:
        if self._bar is not None:
            self._bar.update(count)

    def end(self) -> None:
        self._count += 1

    def track(self, items: Iterable[Any], size: Callable[[Any], int] = len) -> Iterator[Any]:
        """The items of one pass, which is expected to have as many rows as the last that ended."""
        self.begin(self._rows, "rows")
        rows = 0
        for item in items:
            rows += size(item)
            self.advance(size(item))
            yield item
        self._rows = rows
        self.end()
