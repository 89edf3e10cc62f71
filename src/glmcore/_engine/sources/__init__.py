"""Where a fit's rows are, and how they are swept."""

from collections.abc import Callable
from typing import Any, Protocol

from glmcore._base.types import Floats
from glmcore._core.bindings import Settings
from glmcore._engine.estimate import Estimate
from glmcore._inputs.arrays import Block
from glmcore._inputs.options import Options


class Source(Protocol):
    @property
    def columns(self) -> int:
        """Of X, so without the intercept."""

    @property
    def has_offset(self) -> bool: ...

    @property
    def weighting(self) -> tuple[str, ...]:
        """Which of trials, weights and frequencies the rows have."""

    def fit(self, options: Options, settings: Settings) -> Estimate:
        """Run the core's loop. A bad row raises InputError."""

    def sweep(self, options: Options, request: bytes) -> bytes:
        """Answer one of the core's requests with the merged summary of all the rows."""

    def without_columns(self) -> "Source":
        """The same rows, for the null model."""

    def map_rows(self, function: Callable[..., Any], numbered: bool = False) -> Floats:
        """Apply a function that gives one value for each row of a block, and join the results.

        If `numbered`, it also gets the block's number, counted from 0, to seed random draws with.
        """

    def sum_blocks(self, function: Callable[[Block], Any]) -> Any:
        """Add up, in a fixed order, the number or small array that a function gives for each block."""
