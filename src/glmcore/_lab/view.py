"""What is being looked at."""

from dataclasses import dataclass


@dataclass(frozen=True)
class View:
    """`table` is a key of `TABLES`, and `plot` is a kind, "all" or "path". `rows` is "fitted", or says which
    data to predict for: the "open" or the "new". `by` is a column whose groups have their own margins."""

    tab: str = "Data"
    table: str = "limits"
    by: str = ""
    plot: str = "all"
    residuals: str = "deviance"
    standardized: bool = False
    rows: str = "fitted"
