"""What this process may use of the machine: processors, memory and BLAS's threads."""

import math
import os
import threading
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any

from glmcore.errors import InputError

# Below this many coefficients, the p-squared workspace is a few hundred megabytes at most.
ALWAYS_FITS = 2000


class TooWideError(InputError, MemoryError):
    """The p-squared workspace cannot fit in memory."""


def _control_group(*names: str) -> list[float]:
    try:
        text = " ".join(Path("/sys/fs/cgroup", name).read_text() for name in names)
        return [float(word) for word in text.split()]
    except (OSError, ValueError):  # no such controller, or "max"
        return []


@cache
def _processor_quota() -> float:
    quota = _control_group("cpu.max") or _control_group("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us")
    return math.ceil(quota[0] / quota[1]) if len(quota) == 2 and quota[0] > 0 else math.inf


def count_threads(asked: int | None) -> int:
    if asked == 1:
        return 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(min(allowed, asked or _processor_quota()))


def _memory() -> float:
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else math.inf
    return min([total, *_control_group("memory.max"), *_control_group("memory/memory.limit_in_bytes")])


def check_width(width: int, copies: int = 1) -> None:
    """Refuse at once what the system would promise, and later kill the process for using."""
    if width * width * copies > ALWAYS_FITS**2 and (needed := 8 * 8 * width * width * copies) > _memory():
        raise TooWideError(
            f"X is too wide: {width:,} coefficients need about {needed / 2**30:,.0f} GiB of memory, "
            f"and there are {_memory() / 2**30:,.0f} GiB",
            "X",
        )


@cache
def blas_controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _OneBlasThread:
    """The limit is the whole process's, so the last caller to leave lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._limit is None:
                self._limit = blas_controller().limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users = max(self._users - 1, 0)
            if self._users == 0 and self._limit is not None:
                self._limit.restore_original_limits()
                self._limit = None

    def after_fork(self) -> None:
        """The parent's other threads do not exist here, so they cannot release anything."""
        self._lock = threading.Lock()
        self._users = 0


one_blas_thread = _OneBlasThread()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=one_blas_thread.after_fork)


def blas_limit(rows: int, width: int) -> AbstractContextManager[None]:
    """BLAS's threads would fight ours and change the last bits. It starts none for small problems."""
    return one_blas_thread if width > 24 or rows * width > 50_000 else nullcontext()
