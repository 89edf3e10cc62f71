"""glmcore beside itself: other layouts, two threads, ten times the size, and each kernel."""

import os
from functools import partial

import biobank
import ours
import psutil
import pytest
import workloads
from harness import Contender, SelfTimed, Workload, cases
from peers import SCIKIT_LEARN, STATSMODELS_PROBIT
from programs import child
from report import Line

import glmcore

KERNELS = ("baseline", "avx2", "avx512")
MEDIUM = partial(workloads.dense, 100_000, 20)
LARGE = partial(workloads.dense, 1_000_000, 50)


def layout(name, change, usual):
    peer = Contender(usual, ours.call, data=MEDIUM)
    return Workload(f"{name}_100000x20", lambda: change(MEDIUM()), Contender("glmcore", ours.call), (peer,))


@cases(
    layout("sorted", workloads.sorted_rows, "shuffled"),
    layout("fortran", partial(workloads.stored_as, order="F"), "C order"),
    layout("float32", partial(workloads.stored_as, dtype="float32"), "float64"),
)
def test_layout(measure, workload, contender):
    measure(workload, contender)


def two_threads(name, data, call=ours.call):
    subject = Contender("glmcore", partial(call, threads=2))
    return Workload(f"two_threads_{name}", data, subject, (Contender("one thread", call),))


@cases(
    two_threads("1000000x50", LARGE),
    two_threads("rna_seq", workloads.rna_seq),
    two_threads("genes", partial(workloads.genes, 24)),
    two_threads("separated_genes", partial(workloads.separated_genes, 12)),
    two_threads("cox_reid", partial(workloads.genes, 24, kind=workloads.Dispersions), ours.cox_reid),
    two_threads("logits", partial(workloads.designs, 20_000, 50, 3)),
    two_threads("linear", partial(workloads.linear_responses, 1_000_000, 30, 2)),
    two_threads("by", partial(workloads.linear_groups, 20_000, 50, 3, shuffled=False), ours.by_key),
    two_threads("scan", workloads.variants),
    two_threads("scan_biobank", partial(biobank.cases, 10_000)),
    two_threads("scan_firth_missing", partial(biobank.cases, 5_000, missing=0.01, firth="fallback")),
    two_threads("scan_linear", partial(biobank.traits, 20_000)),
    two_threads("scan_20_traits", partial(biobank.traits, 10_000, responses=20)),
    two_threads("scan_score", partial(biobank.scores, 20_000)),
    two_threads("scan_score_sparse", partial(biobank.sparse_scores, 1_000_000)),
    two_threads("groups", partial(workloads.groups, 200, 1_000, 10)),
    two_threads("bootstrap", partial(workloads.bootstrap, 200, 2_000, 10)),
    two_threads("small_bootstrap", partial(workloads.bootstrap, 2_000, 200, 5)),
)
def test_threads(measure, workload, contender):
    if (len(os.sched_getaffinity(0)) if psutil.LINUX else os.cpu_count()) < 2:
        pytest.skip("needs two processors")
    measure(workload, contender)


def tenfold(name, data, size, call=ours.call, **options):
    """A ratio of 1 means that time is linear in the size."""
    call = partial(call, **options)
    small = Contender("10 small", call, data=partial(data, size), scale=lambda problem: 10)
    return Workload(f"tenfold_{name}", partial(data, 10 * size), Contender("glmcore", call), (small,))


@cases(
    tenfold("logit", partial(workloads.dense, columns=20), 100_000),
    tenfold("qr", partial(workloads.dense, columns=20), 100_000, method="qr"),
    tenfold("sparse", workloads.factors, 50_000),
    tenfold("rna_seq", workloads.rna_seq, 20_000),
    tenfold("logits", partial(workloads.designs, rows=50, columns=3), 20_000),
    tenfold("by", partial(workloads.linear_groups, rows=50, columns=3, shuffled=True), 20_000, ours.by_key),
    tenfold("scan_rows", partial(workloads.variants, 100), 5_000),
    tenfold("scan_biobank_rows", partial(biobank.cases, 1_000, firth="fallback"), 20_000),
    tenfold("scan_biobank_variants", partial(biobank.cases, firth="fallback"), 2_000),
    tenfold("scan_linear_rows", partial(biobank.traits, 2_000), 20_000),
    tenfold("scan_score_sparse", biobank.sparse_scores, 200_000),
)
def test_size(measure, workload, contender):
    measure(workload, contender)


def _in_child(kernel, problem):
    if KERNELS.index(kernel) > KERNELS.index(glmcore.build_info()["kernel"]):
        pytest.skip("this kernel is not available")

    def call(tolerance):
        answer = child("kernel_time", *problem.X.shape, problem.link, GLMCORE_KERNEL=kernel)
        assert answer["kernel"] == kernel
        return SelfTimed(answer["coef"], answer["seconds"])

    return call


def kernel_workloads(kernel):
    subject = Contender("glmcore", partial(_in_child, kernel))
    yield Workload(f"{kernel}_logit", MEDIUM, subject, (SCIKIT_LEARN,))
    yield Workload(f"{kernel}_probit", partial(MEDIUM, link="probit"), subject, (STATSMODELS_PROBIT,))


@cases(*(workload for kernel in KERNELS for workload in kernel_workloads(kernel)))
def test_kernel(measure, workload, contender):
    measure(workload, contender)


@pytest.mark.skipif(not psutil.LINUX, reason="reads the peak resident size from /proc")
@pytest.mark.parametrize("method", ["auto", "qr"])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_memory(table, dtype, order, method):
    size = child("added_memory", *LARGE.args, dtype, order, method)
    share = size["added"] / size["data"]
    table.add_line(
        Line(
            workload=f"memory_{dtype}_{order}_{method}",
            glmcore=f"{size['added'] / 1e6:.1f} MB",
            against=f"X {size['data'] / 1e6:.0f} MB",
            ratio=f"{share:.1%}",
        )
    )
