"""Where the `iprint` report goes, and what it says."""

import sys
from collections.abc import Callable, Iterable
from typing import Protocol

from glmcore._types import Floats
from glmcore.nag._errors import refusal


class _Stream(Protocol):
    def write(self, text: str, /) -> object: ...


class FileObjManager:
    """Directs the `iprint` report, which goes to standard output until `register_to_advunit` is called.

    `locus_in_output` starts each line with the routine's name. `fileobjs` are held, but not written to.
    """

    def __init__(self, fileobjs: Iterable[_Stream] | None = None, locus_in_output: bool = True) -> None:
        self.fileobjs = fileobjs
        self.locus_in_output = locus_in_output
        self._advisory: _Stream | None = None

    def register_to_advunit(self, fileobj: _Stream) -> None:
        """Send reports to this text stream. It is never closed here."""
        if not callable(getattr(fileobj, "write", None)):
            raise refusal(
                1, f"fileobj must be a text stream open for writing, not {fileobj!r:.60}", "fileobj"
            )
        self._advisory = fileobj

    def _advise(self, routine: str, lines: Iterable[str]) -> None:
        locus = f"glmcore.nag.{routine}: " if self.locus_in_output else ""
        stream = sys.stdout if self._advisory is None else self._advisory
        stream.write("".join(f"{locus}{line}\n" for line in lines))


def reporter(
    routine: str, measure: str, every: int, manager: FileObjManager | None
) -> Callable[[int, float, Floats, int], None]:
    """The function that the core calls after each iteration."""
    manager = manager or FileObjManager()

    def report(iteration: int, deviance: float, b: Floats, rank: int) -> None:
        if iteration % every == 0:
            singular = f", singular (rank {rank} of {len(b)})" if rank < len(b) else ""
            heading = f"iteration {iteration}: {measure} {deviance:.9e}{singular}"
            manager._advise(routine, [heading, *(f"  b[{j}] = {value: .9e}" for j, value in enumerate(b))])

    return report
