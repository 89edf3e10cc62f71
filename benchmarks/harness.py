"""What a row of the table is made of, and how one of its contenders is timed."""

import bisect
import resource
import time
from collections.abc import Callable
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import psutil
import pytest
from agreement import SAME_ANSWER, distance

TOLERANCES = tuple(10.0**-power for power in range(15))
PEER_MEMORY = 6 * 2**30  # bytes of address space beyond what the process already holds
SECONDS_OF_ROUNDS = 0.4


class SelfTimed(NamedTuple):
    """The answer of a contender in another process, with its time net of start-up and loading."""

    coef: object
    seconds: float


@dataclass(frozen=True)
class Contender:
    """One way to solve a problem.

    `prepare(problem)` does the untimed set-up, and returns the timed call or a context manager that
    gives it. The call takes a tolerance and returns the coefficients, intercept first, or `Estimates` or
    `SelfTimed`.
    """

    name: str
    prepare: Callable
    tolerances: tuple = (None,)  # from loose to tight
    data: Callable | None = None  # makes its own problem, in place of the workload's
    scale: Callable = lambda problem: 1  # multiplies the time of one that does part of the work
    counts: bool | None = None  # whether it can be the row's fastest peer; by default, if its answer agrees


@dataclass(frozen=True)
class Workload:
    """A row of the table. Its ratio is to the fastest peer that gives the same answer."""

    name: str
    data: Callable
    subject: Contender
    peers: tuple[Contender, ...]


class Timing(NamedTuple):
    seconds: float
    distance: float
    tolerance: float | None

    @property
    def agrees(self):
        return self.distance <= SAME_ANSWER


def cases(*workloads):
    """Parametrize a test over every contender of these workloads, for the `measure` fixture."""
    return pytest.mark.parametrize(
        ("workload", "contender"),
        [
            pytest.param(workload, contender, id=f"{workload.name}-{contender.name}".replace(" ", "_"))
            for workload in workloads
            for contender in (workload.subject, *workload.peers)
        ],
    )


@lru_cache(maxsize=2)
def _problem(data):
    return data()


@contextmanager
def _memory_cap():
    """Make a greedy peer raise MemoryError before the machine swaps. Child processes inherit the cap."""
    if not psutil.LINUX:
        yield
        return
    limits = resource.getrlimit(resource.RLIMIT_AS)
    cap = psutil.Process().memory_info().vms + PEER_MEMORY
    if limits[0] != resource.RLIM_INFINITY:
        cap = min(cap, limits[0])
    resource.setrlimit(resource.RLIMIT_AS, (cap, limits[1]))
    try:
        yield
    except MemoryError:
        pytest.skip(f"needs more than {PEER_MEMORY / 2**30:.0f} GiB")
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)


def time_contender(workload, contender, get_benchmark, earlier=None):
    """The best time at the loosest tolerance that gives the same answer, or else at the tightest.

    `earlier` is the contender's timing from its last turn, whose tolerance is kept.
    """
    problem = _problem(contender.data or workload.data)
    prepared = contender.prepare(problem)
    session = prepared if hasattr(prepared, "__enter__") else nullcontext(prepared)
    with session as call, nullcontext() if contender is workload.subject else _memory_cap():

        @cache
        def attempt(tolerance):
            start = time.perf_counter()
            answer = call(tolerance)
            seconds = time.perf_counter() - start
            self_timed = isinstance(answer, SelfTimed)
            coef, seconds = answer if self_timed else (answer, seconds)
            return Timing(seconds, distance(problem, coef), tolerance), self_timed

        ladder = contender.tolerances if earlier is None else (earlier.tolerance,)
        rung = bisect.bisect_left(ladder, True, hi=len(ladder) - 1, key=lambda at: attempt(at)[0].agrees)
        timing, self_timed = attempt(ladder[rung])
        seconds = timing.seconds
        if not self_timed:
            seconds = _best_time(get_benchmark(), workload, call, timing)
    seconds *= contender.scale(problem)
    return timing._replace(seconds=seconds if earlier is None else min(seconds, earlier.seconds))


def _best_time(benchmark, workload, call, first):
    benchmark.group = workload.name
    benchmark.extra_info.update(tolerance=first.tolerance, distance=first.distance)
    once = first.seconds
    if once < 0.1:  # a first call can be mostly imports and cold caches
        start = time.perf_counter()
        call(first.tolerance)
        once = time.perf_counter() - start
    iterations = max(1, int(1e-3 / once))
    rounds = max(2 if once < 0.5 else 1, int(SECONDS_OF_ROUNDS / (once * iterations)))
    benchmark.pedantic(call, (first.tolerance,), rounds=rounds, iterations=iterations)
    return first.seconds if benchmark.disabled else min(first.seconds, benchmark.stats.stats.min)
