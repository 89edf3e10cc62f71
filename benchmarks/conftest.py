"""The benchmark suite: `pytest benchmarks` prints a table of ratios and saves it in benchmarks/results.

    pytest benchmarks -k logit_1000x10            # one row
    pytest benchmarks -k logit_1000x10 --alone    # without its peers
    pytest benchmarks --turns 1                   # sooner, on a steady machine
    pytest benchmarks -v                          # with pytest-benchmark's own statistics

To add a row, put a `harness.Workload` in the `@cases` of a test that calls `measure`. A figure that is
not a time goes in by `table.add_line`. No time fails a test; a wrong answer from glmcore does.
"""

import os
import warnings
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest
from harness import time_contender
from report import Table
from threadpoolctl import threadpool_limits

TABLE = pytest.StashKey[Table]()
RESULTS = Path(__file__).with_name("results")
SLOW = 2.5  # seconds


def pytest_addoption(parser):
    parser.addoption("--alone", action="store_true", help="time glmcore without its peers")
    parser.addoption("--turns", type=int, default=3, help="how often each contender of a row is timed")


def pytest_generate_tests(metafunc):
    if "turn" in metafunc.fixturenames:
        metafunc.parametrize("turn", range(metafunc.config.getoption("turns", 1)), ids="turn{}".format)


def pytest_configure(config):
    config.stash[TABLE] = Table()


def pytest_collection_modifyitems(config, items):
    def parameters(item):
        return item.callspec.params if hasattr(item, "callspec") else {}

    def is_peer(item):
        given = parameters(item)
        return "contender" in given and given["contender"] is not given["workload"].subject

    def place(item):
        given = parameters(item)
        row = given["workload"].name if "workload" in given else item.nodeid
        return rows.setdefault(row, len(rows)), given.get("turn", 0)

    # A row's contenders take turns, so that a spell in which a shared machine is slow hits them alike.
    rows = {}
    items.sort(key=place)
    if config.getoption("alone", False):
        config.hook.pytest_deselected(items=[item for item in items if is_peer(item)])
        items[:] = [item for item in items if not is_peer(item)]


@pytest.fixture(scope="session", autouse=True)
def one_thread(pytestconfig):
    # threadpoolctl reaches only libraries that are loaded; the variables reach child processes, and polars.
    if not pytestconfig.getoption("alone", False):
        for name in filter(find_spec, ("sklearn", "glum", "fastlr")):
            import_module(name)
    with pytest.MonkeyPatch.context() as patch, threadpool_limits(1):
        for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS"):
            patch.setitem(os.environ, name, "1")
        yield


@pytest.fixture
def table(pytestconfig):
    return pytestconfig.stash[TABLE]


@pytest.fixture
def measure(request, table, turn):
    def measure(workload, contender):
        is_subject = contender is workload.subject
        earlier = table.timing(workload, contender)
        if earlier and turn >= 2 and earlier.seconds > SLOW:
            pytest.skip("two turns are enough for a slow contender")
        try:
            with warnings.catch_warnings():
                if not is_subject:
                    warnings.simplefilter("ignore")  # its answer is checked instead
                benchmark = partial(request.getfixturevalue, "benchmark")
                timing = time_contender(workload, contender, benchmark, earlier)
        except pytest.skip.Exception as skipped:
            if turn == 0:
                table.notes.append(f"Skipped {contender.name} on {workload.name}: {skipped.msg}.")
            raise
        table.add_timing(workload, contender, timing)
        if is_subject:
            assert timing.agrees, f"{timing.distance:.1e} standard errors from the optimum"

    return measure


@pytest.hookimpl(tryfirst=True)
def pytest_benchmark_group_stats(config):
    """Hide pytest-benchmark's table for each workload unless it was asked for."""
    return None if config.get_verbosity() > 0 or config.getoption("benchmark_compare") else []


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_terminal_summary(terminalreporter, config):
    result = yield
    table = config.stash[TABLE]
    if table.entries or table.notes:
        terminalreporter.section("ratios")
        terminalreporter.write_line(table.text())
        # A run of a few rows must not replace the full table.
        is_partial = "deselected" in terminalreporter.stats or any(".py" in word for word in config.args)
        folder = RESULTS / "partial" if is_partial else RESULTS
        table.write(folder)
        terminalreporter.write_line(f"Saved in {folder}")
    return result
