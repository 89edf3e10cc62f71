"""What is being looked at."""

from dataclasses import dataclass


@dataclass(frozen=True)
class View:
    """`table` is a key of `TABLES`, and `plot` is a kind, "all" or "path". `rows` is "fitted", or says which
    data to predict for: the "open" or the "new"."""

    tab: str = "Data"
    table: str = "limits"
    plot: str = "all"
    residuals: str = "deviance"
    standardized: bool = False
    rows: str = "fitted"
