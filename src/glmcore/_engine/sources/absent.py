"""The source of a model that is kept without its rows."""

from dataclasses import dataclass
from typing import NoReturn

from glmcore._pickles import storable
from glmcore.errors import InputError


@storable
@dataclass(frozen=True)
class NoRows:
    columns: int
    has_offset: bool
    weighting: tuple[str, ...] = ()  # older files do not record it

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise InputError(
            "this needs the fitted rows, which a saved model does not hold, nor one from without_data: "
            "fit the model to the data again",
            "fit",
        )

    fit = sweep = without_columns = map_rows = sum_blocks = _refuse
