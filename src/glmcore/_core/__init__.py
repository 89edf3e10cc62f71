"""The compiled core. Nothing here is public.

The build runs this file too, so that it refuses the same SciPy as an import does.
"""

import scipy

# SciPy reports this from 1.18 on. Earlier releases always give Cython 32-bit integers, whatever their BLAS.
if scipy.show_config(mode="dicts").get("Build Dependencies", {}).get("blas", {}).get("cython blas ilp64"):
    raise ImportError(
        "glmcore calls BLAS and LAPACK with 32-bit integers, but this SciPy was built to give Cython 64-bit"
        " ones (ILP64). Install one of SciPy's own wheels, or build it with -Dcython-blas-abi=lp64."
    )
