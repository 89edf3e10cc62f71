"""More data than memory: generated chunks on one machine, and Dask arrays on a cluster."""

from contextlib import contextmanager
from functools import partial
from itertools import cycle

import numpy as np
import psutil
import pytest
import workloads
from agreement import SAME_ANSWER, streamed_distance, with_ones
from harness import TOLERANCES, Contender, Workload, cases
from programs import child
from report import Line

import glmcore

COLUMNS = 20
STREAMED_ROWS = (10_000_000, 100_000_000)
CLUSTER_ROWS, PARTITION_ROWS = 8_000_000, 500_000


@pytest.mark.skipif(not psutil.LINUX, reason="reads the peak resident size from /proc")
def test_chunks(table):
    times = []
    for rows in STREAMED_ROWS:
        fit = child("streamed_fit", rows, COLUMNS)
        error = streamed_distance(workloads.stream(rows, COLUMNS), fit["coef"])
        assert error <= SAME_ANSWER, f"{error:.1e} standard errors from the optimum"
        times.append(fit["seconds"])
        name, size = f"chunks_{rows}x{COLUMNS}", 8 * rows * COLUMNS
        table.add_line(
            Line(
                workload=f"memory_{name}",
                glmcore=f"{fit['peak'] / 1e6:.0f} MB",
                against=f"X {size / 1e6:.0f} MB",
                ratio=f"{fit['peak'] / size:.1%}",
                error=f"{error:.0e} / -",
            )
        )
        table.notes.append(
            f"{name}: {fit['passes']} passes in {fit['seconds']:.3g} s. One thread spent "
            f"{fit['generating']:.3g} s generating the rows, while another fitted."
        )
    factor = STREAMED_ROWS[1] / STREAMED_ROWS[0]
    ratio = factor * times[0] / times[1]
    table.add_line(
        Line(
            workload="tenfold_chunks",
            glmcore=f"{times[1]:.3g} s",
            against=f"{factor:g} small {factor * times[0]:.3g} s",
            ratio=f"{ratio:.3g}x",
        )
    )


@pytest.fixture(scope="module")
def cluster():
    """Two worker processes of one thread each. Its client is the default one."""
    distributed = pytest.importorskip("distributed")
    with distributed.Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        yield


@contextmanager
def on_workers(X, y):
    """As Dask arrays in the workers' memory, with the partitions dealt out evenly."""
    import dask.array
    from distributed import get_client, wait

    client = get_client()

    def spread(array):
        pieces = np.split(array, range(PARTITION_ROWS, len(array), PARTITION_ROWS))
        futures = [
            client.scatter(piece, workers=[worker], hash=False, direct=True)
            for piece, worker in zip(pieces, cycle(sorted(client.nthreads())))
        ]
        return dask.array.concatenate(
            [
                dask.array.from_delayed(future, piece.shape, piece.dtype)
                for future, piece in zip(futures, pieces, strict=True)
            ]
        )

    arrays = client.persist([spread(X), spread(y)])
    wait(arrays)
    try:
        yield arrays
    finally:
        client.cancel(arrays)


@contextmanager
def _glmcore(problem):
    with on_workers(problem.X, problem.y) as (X, y):
        yield lambda tolerance: glmcore.fit(X, y, problem.family, problem.link).coef


@contextmanager
def _dask_glm(problem, **options):
    newton = pytest.importorskip("dask_glm.algorithms").newton
    with on_workers(with_ones(problem.X), problem.y) as (X, y):
        yield lambda tolerance: newton(X, y, tol=tolerance, **options)


@cases(
    Workload(
        f"dask_two_workers_{CLUSTER_ROWS}x{COLUMNS}",
        partial(workloads.dense, CLUSTER_ROWS, COLUMNS),
        Contender("glmcore", _glmcore),
        (
            Contender("dask-glm Newton", _dask_glm, TOLERANCES[:8]),
            Contender("dask-glm Newton normalize=False", partial(_dask_glm, normalize=False), TOLERANCES[:8]),
        ),
    )
)
def test_dask(cluster, measure, workload, contender):
    measure(workload, contender)
