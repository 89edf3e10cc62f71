"""The entry points' work on Dask collections. Importing this package needs the `dask` extra."""

from glmcore._optional import require

require("dask.array", "dask")
