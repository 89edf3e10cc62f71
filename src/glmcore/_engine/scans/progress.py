"""One bar for a whole scan, however many runs of the core it takes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

from glmcore._base.optional import require

# It is told how many more fits are done, and may raise to stop them.
Progress: TypeAlias = Callable[[int], object] | None


@contextmanager
def progress_bar(shown: bool, total: int | None) -> Iterator[Progress]:
    if not shown:
        yield None
        return
    with require("tqdm.auto", "formula").tqdm(total=total, unit="fit") as bar:
        yield bar.update


def scaled(progress: Progress, worth: int, total: int) -> Progress:
    """For a step that counts up to `total`, and is to move the bar by `worth`."""
    if progress is None:
        return None
    done = shown = 0

    def advance(count: int) -> None:
        nonlocal done, shown
        done += count
        due = done * worth // max(total, 1)
        progress(due - shown)
        shown = due

    return advance
