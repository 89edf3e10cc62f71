"""glmcore beside its peers, one thread each."""

from dataclasses import replace
from functools import partial

import biobank
import ours
import workloads
from harness import Contender, Workload, cases
from peers import (
    FASTLR,
    GLUM,
    GLUM_APPROXIMATE,
    LBFGS,
    NUMPY_QR,
    NUMPY_SCORES,
    NUMPY_SINGLE_SCORES,
    NUMPY_SUBTRACTING,
    POLARS_DS,
    POLARS_DS_REPORT,
    SCIKIT_LEARN,
    SPARSE_SCORES,
    STATSMODELS,
    STATSMODELS_LEVERAGES,
    STATSMODELS_LOOP,
    STATSMODELS_NEWTON,
    STATSMODELS_PROBIT,
)
from programs import EDGER, EDGER_DISPERSIONS, EDGER_LEVENBERG, PLINK2

GLMCORE = Contender("glmcore", ours.call)
QR = Contender("glmcore", partial(ours.call, method="qr"))
NAG = Contender("glmcore", ours.nag_binomial)
LOOP = Contender("loop over fit", ours.loop)
GROUP_LOOPS = (
    Contender("loop over fit", ours.splitting_loop),
    Contender("loop on rows split beforehand", ours.loop, counts=False),
)
GENERAL = (SCIKIT_LEARN, GLUM, STATSMODELS_NEWTON)
# QR is held against least squares, statsmodels' default; its Newton solver is shown beside that.
NEWTON_FOR_SCALE = replace(STATSMODELS_NEWTON, counts=False)


def dense(name, rows, columns, peers, subject=GLMCORE, **model):
    data = partial(workloads.dense, rows, columns, **model)
    return Workload(f"{name}_{rows}x{columns}", data, subject, peers)


def looped(name, data, count, rows, columns):
    loops = GROUP_LOOPS if data is workloads.groups else (LOOP,)
    data = partial(data, count, rows, columns)
    return Workload(f"{name}_{count}_of_{rows}x{columns}", data, GLMCORE, loops)


def genes(name, data, samples):
    return Workload(f"{name}_20000_of_{samples}x4", partial(data, samples), GLMCORE, (EDGER,))


def cox_reid(samples):
    data = partial(workloads.genes, samples, kind=workloads.Dispersions)
    subject = Contender("glmcore", ours.cox_reid)
    return Workload(f"cox_reid_20000_of_{samples}x4", data, subject, (EDGER_DISPERSIONS,))


def linear(count, rows, columns):
    data = partial(workloads.linear_responses, count, rows, columns)
    return Workload(f"linear_{count}_of_{rows}x{columns}", data, GLMCORE, (NUMPY_QR, NUMPY_SUBTRACTING))


def by_key(order):
    data = partial(workloads.linear_groups, 20_000, 50, 3, shuffled=order == "shuffled")
    subject = Contender("glmcore", ours.by_key)
    return Workload(f"by_{order}_20000_of_50x3", data, subject, (POLARS_DS, POLARS_DS_REPORT))


@cases(
    dense("logit", 100, 5, (FASTLR, *GENERAL)),
    dense("logit", 1_000, 10, (FASTLR, *GENERAL)),
    dense("logit", 100_000, 20, (FASTLR, *GENERAL, LBFGS)),
    dense("logit", 1_000_000, 50, (SCIKIT_LEARN, GLUM, LBFGS)),
    dense("logit", 20_000, 300, (SCIKIT_LEARN, GLUM, LBFGS)),
    Workload("skewed_logit_100000x20", partial(workloads.skewed, 100_000, 20), GLMCORE, (FASTLR, *GENERAL)),
    dense("poisson", 100_000, 20, GENERAL, family="poisson", link="log"),
    dense("gamma", 100_000, 20, GENERAL, family="gamma", link="log"),
    dense("probit", 100_000, 20, (STATSMODELS_PROBIT, STATSMODELS_NEWTON), link="probit"),
    dense("cloglog", 100_000, 20, (GLUM, STATSMODELS_NEWTON), link="cloglog"),
    dense("qr", 100_000, 20, (STATSMODELS, NEWTON_FOR_SCALE), QR),
    dense("nag", 1_000, 10, (STATSMODELS_LEVERAGES,), NAG),
    Workload("sparse_poisson", workloads.factors, GLMCORE, (SCIKIT_LEARN, GLUM_APPROXIMATE)),
)
def test_single(measure, workload, contender):
    measure(workload, contender)


@cases(
    Workload("rna_seq_20000", workloads.rna_seq, GLMCORE, (EDGER, EDGER_LEVENBERG, STATSMODELS_LOOP)),
    genes("genes", workloads.genes, 12),
    genes("genes", workloads.genes, 24),
    genes("separated_genes", workloads.separated_genes, 12),
    cox_reid(12),
    cox_reid(24),
    looped("logits", workloads.designs, 20_000, 50, 3),
    linear(1_000_000, 30, 2),
    linear(10_000, 1_000, 10),
    by_key("sorted"),
    by_key("shuffled"),
    looped("groups", workloads.groups, 2_000, 40, 2),
    looped("groups", workloads.groups, 200, 1_000, 10),
    looped("groups", workloads.groups, 8, 50_000, 20),
    looped("bootstrap", workloads.bootstrap, 2_000, 200, 5),
    looped("bootstrap", workloads.bootstrap, 200, 2_000, 10),
    looped("bootstrap", workloads.bootstrap, 8, 100_000, 20),
)
def test_batch(measure, workload, contender):
    measure(workload, contender)


def biobank_scan(name, data, count, peers=(PLINK2,), **options):
    return Workload(f"scan_{name}_{count}", partial(data, count, **options), GLMCORE, peers)


def case_control(name, count=10_000, sample=1_000, **options):
    """plink2 would take minutes, so it scans fewer variants of the same people, and its time is scaled."""
    peer = replace(
        PLINK2, data=partial(biobank.cases, sample, **options), scale=lambda problem: count / sample
    )
    return biobank_scan(name, biobank.cases, count, (peer,), **options)


@cases(
    Workload("scan_4000", workloads.variants, GLMCORE, (PLINK2, STATSMODELS_LOOP)),
    Workload("scan_missing_1000", partial(workloads.variants, 1_000, missing=0.02), GLMCORE, (PLINK2,)),
    case_control("biobank"),
    case_control("firth", firth="fallback"),
    case_control("firth_missing", firth="fallback", missing=0.01),
    biobank_scan("linear", biobank.traits, 20_000),
    biobank_scan("20_traits", biobank.traits, 10_000, responses=20),
    biobank_scan("score", biobank.scores, 10_000, (NUMPY_SCORES, NUMPY_SINGLE_SCORES)),
    biobank_scan("score_sparse", biobank.sparse_scores, 1_000_000, (SPARSE_SCORES,)),
)
def test_scan(measure, workload, contender):
    measure(workload, contender)
