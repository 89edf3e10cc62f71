"""Measurements that need a fresh process. Run as `child.py FUNCTION ARGUMENTS...`; prints JSON."""

import ctypes
import json
import re
import sys
import time
import timeit
from pathlib import Path

import ours
import workloads
from threadpoolctl import threadpool_limits

import glmcore


def kernel_time(rows, columns, link):
    call = ours.call(workloads.dense(int(rows), int(columns), link=link))
    coef = call()
    rounds = max(3, int(0.5 / timeit.timeit(call, number=1)))
    seconds = min(timeit.repeat(call, number=1, repeat=rounds))
    return {"kernel": glmcore.build_info()["kernel"], "coef": coef.tolist(), "seconds": seconds}


def _status_bytes(field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def added_memory(rows, columns, dtype, order, method):
    """The rise of the peak resident size during a fit (Linux)."""
    ours.call(workloads.dense(200, 2), method=method)()  # loading code is no part of a fit
    problem = workloads.stored_as(workloads.dense(int(rows), int(columns)), dtype, order)
    library = ctypes.CDLL(None)
    if hasattr(library, "malloc_trim"):
        library.malloc_trim(0)  # or the fit could reuse freed pages unseen
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _status_bytes("VmRSS")
    ours.call(problem, method=method)()
    return {"added": _status_bytes("VmHWM") - before, "data": problem.X.nbytes}


def streamed_fit(rows, columns):
    """A fit of generated chunks, with the peak resident size of the whole process (Linux)."""
    passes, generating = 0, 0.0

    def source():
        nonlocal passes, generating
        resumed = time.perf_counter()
        for chunk in workloads.stream(int(rows), int(columns)):
            generating += time.perf_counter() - resumed
            yield {"X": chunk.X, "y": chunk.y}
            resumed = time.perf_counter()
        passes += 1

    start = time.perf_counter()
    fit = glmcore.fit_chunks(source, "binomial", threads=2)
    seconds = time.perf_counter() - start
    costs = {"seconds": seconds, "generating": generating, "passes": passes, "peak": _status_bytes("VmHWM")}
    return {"coef": fit.coef.tolist(), **costs}


if __name__ == "__main__":
    function = {one.__name__: one for one in (kernel_time, added_memory, streamed_fit)}[sys.argv[1]]
    with threadpool_limits(1):
        print(json.dumps(function(*sys.argv[2:])))
