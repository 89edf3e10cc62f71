"""The core's scanners, each prepared when it is first needed, and kept while there is room."""

import math
from collections.abc import Callable
from typing import TypeVar, cast

from glmcore._base.machine import is_small_in_memory, workspace_size
from glmcore._core.bindings import LinearScanner, ModelHandle, Scanner, Settings
from glmcore._engine.scans.study import TESTS, Group, Study
from glmcore._inputs.arrays import Block
from glmcore._inputs.options import Options

# A prepared scanner holds about so many copies of the covariates as doubles, and of each response.
_COPIES = 4
# Each thread has about so many vectors of doubles, with a value for each row.
_THREAD_VECTORS = 32

_Kind = TypeVar("_Kind", Scanner, LinearScanner)


class Scanners:
    """Blocks go through the responses in the same order each time, so it is the first that are worth keeping.
    The latest is kept too, for its refits."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.clear()

    def clear(self) -> None:
        self._kept: dict[object, object] = {}
        self._latest: dict[object, object] = {}
        self._bytes = 0

    def _size(self, responses: int) -> int:
        rows, width, threads = self.study.rows, self.study.width, self.study.threads
        vectors = _COPIES * (width + responses) + _THREAD_VECTORS * threads
        return 8 * rows * vectors + threads * workspace_size(width)

    def _get(self, name: tuple[object, ...], code: float, responses: int, make: Callable[[], _Kind]) -> _Kind:
        key = *name, None if math.isnan(code) else code
        if (scanner := self._kept.get(key) or self._latest.get(key)) is not None:
            return cast(_Kind, scanner)
        self._latest = {}
        made, size = make(), self._size(responses)
        if not self._kept or is_small_in_memory(self._bytes + size):
            self._kept[key] = made
            self._bytes += size
        else:
            self._latest[key] = made
        return made

    def _arguments(
        self, code: float, options: Options, test: str
    ) -> tuple[bool, ModelHandle, Settings, float, int, int]:
        threads = self.study.threads
        return options.intercept, options.model.handle(), options.settings, code, TESTS[test], threads

    def general(self, group: Group, response: int, code: float, fits: bool) -> Scanner:
        """Where a group's fits and tests have different rows, each has a scanner that does nothing else."""
        options, test = self.study.options, self.study.testing.test
        if group.penalized is not None and fits:
            group, test = group.penalized, "wald"
        elif group.penalized is not None:
            options = options.changed(firth=False)

        def make() -> Scanner:
            block = self.study.block_of(group, response)
            return Scanner(block, *self._arguments(code, options, test), self.study.interact, group.null)

        return self._get(("general", response, test), code, 1, make)

    def linear(self, group: Group, code: float) -> LinearScanner:
        first, responses = int(group.responses[0]), self.study.responses

        def make() -> LinearScanner:
            y, offset = responses.several("y", group.responses), responses.several("offset", group.responses)
            X, _, _, weights, *_ = self.study.block_of(group, first)
            arguments = self._arguments(code, self.study.options, self.study.testing.test)
            return LinearScanner(Block(X, y, None, weights, offset), *arguments)

        return self._get(("linear", first), code, len(group.responses), make)
