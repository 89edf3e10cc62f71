"""What this process may use of the machine: processors and memory."""

import ctypes
import math
import os
import sys
from functools import cache

from glmcore._base.control_groups import memory_limit, processor_quota
from glmcore.errors import InputError

# Below this many coefficients, the p-squared workspace is a few hundred megabytes at most.
ALWAYS_FITS = 2000
# What a needless copy may take: so many bytes without a look at the limits, or this share of the memory.
_ALWAYS_SPARE = 2**26
_SPARE_SHARE = 1 / 16


class TooWideError(InputError, MemoryError):
    """The p-squared workspace cannot fit in memory."""


@cache
def _processor_quota() -> float:
    quota = processor_quota()
    return math.ceil(quota) if quota < math.inf else quota


def count_threads(asked: int | None) -> int:
    if asked == 1:
        return 1
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(min(allowed, asked or _processor_quota()))


def physical_memory() -> int:
    """In bytes."""
    if sys.platform == "win32":
        # MEMORYSTATUSEX: its own size in the low half of the first word, then the physical memory.
        status = (ctypes.c_uint64 * 8)()
        status[0] = ctypes.sizeof(status)
        if not ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            raise ctypes.WinError()
        return int(status[1])
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _memory() -> float:
    return min(physical_memory(), memory_limit())


def is_small_in_memory(size: int) -> bool:
    """Whether so many bytes can be spent on a copy that only saves time."""
    return size <= _ALWAYS_SPARE or size <= _SPARE_SHARE * _memory()


def workspace_size(width: int) -> int:
    """In bytes, of a fit with so many coefficients: some eight squares of doubles."""
    return 8 * 8 * width * width


def check_width(width: int, copies: int = 1) -> None:
    """Refuse at once what the system would promise, and later kill the process for using."""
    if width * width * copies > ALWAYS_FITS**2 and (needed := workspace_size(width) * copies) > _memory():
        raise TooWideError(
            f"X is too wide: {width:,} coefficients need about {needed / 2**30:,.1f} GiB of memory, "
            f"and there are {_memory() / 2**30:,.1f} GiB",
            "X",
        )
