"""How many threads a fit may start, where joblib or threadpoolctl shares out the processors."""

import os
import threading
from functools import cache
from typing import Any

from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from glmcore._base.machine import count_threads


@cache
def _pools() -> list[Any]:
    """BLAS and OpenMP. A BLAS that was built without threads says nothing about the user's wishes."""
    libraries = ThreadpoolController().lib_controllers
    return [one for one in libraries if getattr(one, "threading_layer", "") not in ("disabled", "sequential")]


def allowed_threads() -> int:
    # joblib's default backend gives each process its share through the environment, which the pools obey.
    # Its other workers are told nothing, not even how many they are.
    has_share = threading.current_thread() is threading.main_thread() and "OMP_NUM_THREADS" in os.environ
    if get_active_backend()[0].nesting_level and not has_share:
        return 1
    return min([count_threads(None), *filter(None, (pool.num_threads for pool in _pools()))])
