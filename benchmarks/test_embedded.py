"""Small fits through C, by the example extension: beside the Python call, on two threads, and as a batch."""

import os
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import ours
import pytest
import workloads
from harness import Contender, Workload, cases
from programs import run

import glmcore

SOURCE = Path(__file__).parents[1] / "examples" / "embedding" / "c_extension" / "stacked.c"
FITS = 2000
SMALL = partial(workloads.dense, 100, 5)


@cache
def extension():
    with TemporaryDirectory() as folder:
        library = Path(folder, "stacked.so")
        headers = [f"-I{path}" for path in (sysconfig.get_path("include"), glmcore.get_include())]
        unresolved = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
        run(["cc", "-O2", "-shared", "-fPIC", *unresolved, *headers, SOURCE, "-o", library])
        spec = spec_from_file_location("stacked", library)
        module = module_from_spec(spec)
        spec.loader.exec_module(module)
    return module


def through_c(problem, threads=1):
    """The problem is fitted FITS times, each from a cold start, as it is in the Python call's rounds."""
    share, fit = FITS // threads, extension().fit
    X, y = (np.broadcast_to(array.astype(float), (share, *array.shape)) for array in (problem.X, problem.y))
    out = np.empty((threads, 2, share, X.shape[2] + 1))

    def call(tolerance):
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda own: fit(problem.family, X, y, *own), out))
        return out[-1, 0, -1]

    return call


def each_fit(name, threads):
    return Contender(name, partial(through_c, threads=threads), scale=lambda problem: 1 / FITS)


def batch_through_c(problem):
    fit_batch, out = extension().fit_batch, np.empty((2, problem.count, problem.X.shape[2] + 1))
    y = problem.y.astype(float)

    def call(tolerance):
        assert not any(fit_batch(problem.family, problem.X, y, *out))
        return out[0]

    return call


@cases(Workload("embedded_100x5", SMALL, each_fit("C", 1), (Contender("glmcore.fit", ours.call),)))
def test_call(measure, workload, contender):
    measure(workload, contender)


@cases(
    Workload(
        "embedded_batch_100x5",
        partial(workloads.designs, FITS, 100, 5),
        Contender("C", batch_through_c),
        (Contender("glmcore.fit_many", ours.call),),
    )
)
def test_batch(measure, workload, contender):
    measure(workload, contender)


@cases(Workload("embedded_two_threads", SMALL, each_fit("C", 2), (each_fit("one thread", 1),)))
def test_threads(measure, workload, contender):
    if (len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()) < 2:
        pytest.skip("needs two processors")
    measure(workload, contender)
