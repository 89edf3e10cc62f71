"""Measurements that need a fresh process. Run as `child.py FUNCTION ARGUMENTS...`; prints JSON."""

import ctypes
import json
import re
import sys
import time
import timeit
from pathlib import Path

import ours
import panels
import penalized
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


def _reset_peak():
    """Returns the resident size."""
    library = ctypes.CDLL(None)
    if hasattr(library, "malloc_trim"):
        library.malloc_trim(0)  # or a fit could reuse freed pages unseen
    Path("/proc/self/clear_refs").write_text("5")
    return _status_bytes("VmRSS")


def added_memory(rows, columns, dtype, order, method):
    """The rise of the peak resident size during a fit (Linux)."""
    ours.call(workloads.dense(200, 2), method=method)()  # loading code is no part of a fit
    problem = workloads.stored_as(workloads.dense(int(rows), int(columns)), dtype, order)
    before = _reset_peak()
    ours.call(problem, method=method)()
    return {"added": _status_bytes("VmHWM") - before, "data": problem.X.nbytes}


def absorbed_fit(*sizes):
    """The whole process's peak resident size during a fit, with the table but not what made it (Linux)."""
    panel = panels.crossed(*map(int, sizes))
    call, table = ours.absorbed(panel), sum(column.nbytes for column in panel.columns.values())
    del panel
    _reset_peak()
    start = time.perf_counter()
    coef, se = call()
    costs = {"seconds": time.perf_counter() - start, "peak": _status_bytes("VmHWM"), "table": table}
    return {"coef": coef.tolist(), "se": se.tolist(), **costs}


def lasso_path(rows, columns):
    """The rise of the peak resident size during a path (Linux)."""
    problem = penalized.path(int(rows), int(columns))
    before, start = _reset_peak(), time.perf_counter()
    answer = ours.path(problem)()
    costs = {"seconds": time.perf_counter() - start, "added": _status_bytes("VmHWM") - before}
    sizes = {"data": problem.data.X.nbytes, "answer": answer.rows.nbytes}
    return {"breach": problem.breach(answer), **costs, **sizes}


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
    functions = (kernel_time, added_memory, absorbed_fit, lasso_path, streamed_fit)
    function = {one.__name__: one for one in functions}[sys.argv[1]]
    with threadpool_limits(1):
        print(json.dumps(function(*sys.argv[2:])))
