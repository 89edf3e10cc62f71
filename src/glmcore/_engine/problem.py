"""Checked data and options."""

from itertools import compress
from typing import NamedTuple

from glmcore._base.types import Mask, Matrix, Names
from glmcore._base.warnings import first_few
from glmcore._core.bindings import SmallFit
from glmcore._engine.estimate import Estimate
from glmcore._engine.sources import Source
from glmcore._engine.sources.absorbed import AbsorbedSource
from glmcore._engine.sources.arrays import ArraySource
from glmcore._inputs.arrays import Block
from glmcore._inputs.effects import unavailable
from glmcore._inputs.names import coefficient_names
from glmcore._inputs.options import Options
from glmcore._pickles import storable
from glmcore.errors import InputError


@storable
class Problem(NamedTuple):
    source: Source
    options: Options
    column_names: Names | None = None

    @property
    def names(self) -> Names:
        return coefficient_names(self.column_names, self.source.columns, self.options.intercept)

    def listed(self, chosen: Mask) -> str:
        """The first few of these coefficients' names, for a message."""
        return first_few(list(compress(self.names, chosen)))

    def in_memory(self, purpose: str) -> Block:
        """The whole design, so not that of absorbed effects."""
        if isinstance(self.source, AbsorbedSource):
            raise unavailable(purpose, "fit")
        if not isinstance(self.source, ArraySource):
            raise InputError(
                f"{purpose} needs the fitted rows in memory, "
                "which a chunked, Dask or loaded model does not have, nor one from without_data",
                "fit",
            )
        return self.source.block

    def responses_in_memory(self, purpose: str) -> Block:
        """The fit's rows, perhaps without their columns."""
        source = self.source
        if isinstance(source, ArraySource):
            return source.without_columns().block  # which spares a check that X is unchanged
        return source.kept_responses() if isinstance(source, AbsorbedSource) else self.in_memory(purpose)

    def design_matrix(self) -> Matrix:
        """A new matrix, with a column for each name."""
        source = self.source
        block = source.kept().block if isinstance(source, AbsorbedSource) else self.in_memory("design_matrix")
        return block.design.with_intercept(self.options.intercept)


def unpack_small(small: SmallFit, options: Options) -> tuple[Problem, Estimate]:
    source = ArraySource(Block(*small.block()), owned=True)
    return Problem(source, options), Estimate(*small.estimate())
