"""How large a formula and its design may be. docs/formulas.md states these."""

from dataclasses import dataclass

from glmcore._pickles import storable


@storable
@dataclass(frozen=True)
class Limits:
    characters: int
    nesting: int
    terms: int
    columns: int
    cells: float


UNTRUSTED = Limits(characters=10_000, nesting=30, terms=1_000, columns=5_000, cells=500_000_000)
TRUSTED = Limits(characters=1_000_000, nesting=100, terms=20_000, columns=20_000, cells=float("inf"))

MAX_INTERACTION = 10
MAX_DEGREE = 20
MAX_KNOTS = 200
MAX_BANDS = 10_000
MAX_CONTRAST_LEVELS = 1_000
MAX_DISTINCT = 1_000_000
# `columns` guards the squares of a fit's workspace, in which penalized columns have no part.
MAX_PENALIZED_COLUMNS = 2_000_000


def limits(trusted: bool) -> Limits:
    return TRUSTED if trusted else UNTRUSTED
