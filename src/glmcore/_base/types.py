"""Names for the types of arrays and tables."""

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from numpy.random import BitGenerator, Generator, SeedSequence
    from scipy.sparse import csr_array, sparray, spmatrix

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Positions: TypeAlias = NDArray[np.intp]
Names: TypeAlias = tuple[str, ...]
# A column's name or an expression, or the values themselves.
ColumnLike: TypeAlias = ArrayLike | str
# One such column, a list or data frame of several, or None.
ClusterLike: TypeAlias = ColumnLike | Sequence[ColumnLike] | None
# A pandas, polars, Arrow or Dask table, a dict of columns, or a file's path. They share no type.
TableLike: TypeAlias = object | str | PathLike[str]

# The quoted names come from packages that are slow to import, and only `Union` takes a quoted name.
# A design as the core reads it.
Matrix: TypeAlias = Union[Array, "csr_array[Any]"]
# A design as a caller may give it. Data frames and Dask collections count as array-like.
MatrixLike: TypeAlias = Union[ArrayLike, "sparray[Any]", "spmatrix[Any]"]
SeedLike: TypeAlias = Union[ArrayLike, "SeedSequence", "BitGenerator", "Generator", None]
