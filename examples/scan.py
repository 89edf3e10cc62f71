"""A case-control association scan, from PLINK files to a table and a QQ plot.

    python examples/scan.py [study.bed] [--out FOLDER]

The status is the .fam file's. The covariates are the columns of study.cov, after FID and IID or IID alone,
if there is such a file. Without a path it simulates a study first. It needs bed-reader, pandas and
Matplotlib.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from bed_reader import open_bed, to_bed
from matplotlib.figure import Figure
from scipy.special import expit

import glmcore

MISSING = -127  # bed-reader's code for a missing call in int8
CONTROL, CASE, UNKNOWN = 1, 2, -9  # PLINK's; a status of 0 is unknown too
BLOCK_BYTES = 2**24
GENOME_WIDE = 5e-8
RARE = 0.01

PEOPLE, VARIANTS = 6_000, 4_000
# The variants that matter, each with its allele frequency and log odds ratio.
CAUSAL = {1_234: (0.3, 0.7), 3_210: (0.004, 2.6)}


def simulate(path):
    """Some 6% are cases, most variants are rare, and 1% of the calls are missing."""
    random = np.random.default_rng(1)
    frequency = 10 ** random.uniform(-3, -2, VARIANTS)
    is_common = random.random(VARIANTS) < 0.3
    frequency[is_common] = random.uniform(RARE, 0.5, is_common.sum())
    frequency[list(CAUSAL)], effects = np.transpose(list(CAUSAL.values()))
    genotypes = np.zeros((VARIANTS, PEOPLE), np.int8)
    for calls, share in zip(genotypes, frequency, strict=True):
        calls += (random.random((2, PEOPLE), np.float32) < share).sum(axis=0, dtype=np.int8)
    age, sex = random.normal(55, 8, PEOPLE).round(1), random.integers(1, 3, PEOPLE)
    risk = expit(-6 + 0.04 * age + 0.3 * sex + effects @ genotypes[list(CAUSAL)])
    status = np.where(random.binomial(1, risk), CASE, CONTROL)
    genotypes.flat[random.integers(genotypes.size, size=genotypes.size // 100)] = MISSING

    people = [f"person{number}" for number in range(PEOPLE)]
    properties = {
        "fid": people,
        "iid": people,
        "sex": sex,
        "pheno": status,
        "sid": [f"variant{number}" for number in range(VARIANTS)],
        "chromosome": 1 + np.arange(VARIANTS) * 22 // VARIANTS,
        "bp_position": 1_000 * np.arange(1, VARIANTS + 1),
    }
    to_bed(path, genotypes.T, properties)
    covariates = pd.DataFrame({"FID": people, "IID": people, "age": age, "sex": sex})
    covariates.to_csv(path.with_suffix(".cov"), sep="\t", index=False)


def read_covariates(path, bed):
    """In the order of the .fam file, with NaN for anyone who is not listed."""
    people = pd.MultiIndex.from_arrays([bed.fid, bed.iid])
    if not path.exists():
        return pd.DataFrame(index=people)
    if pd.read_csv(path, sep=r"\s+", nrows=0).columns[0] in ("IID", "#IID"):
        people = pd.Index(bed.iid)
    table = pd.read_csv(path, sep=r"\s+", dtype=dict.fromkeys(range(people.nlevels), str))
    table = table.set_index(list(table.columns[: people.nlevels]))
    if not people.isin(table.index).any():
        raise SystemExit(f"{path} lists nobody in the .fam file: it must start with FID and IID, or #IID")
    return table.replace(UNKNOWN, np.nan).reindex(people)


def read_status(bed, covariates):
    """Who is a case, and who has both a status and all the covariates."""
    status = pd.to_numeric(bed.pheno, errors="coerce")
    if not np.isin(status[~np.isnan(status)], (CONTROL, CASE, UNKNOWN, 0)).all():
        raise SystemExit("The .fam file is not case-control: a status must be 1, 2, or 0 or -9 if unknown")
    is_known = np.isin(status, (CONTROL, CASE)) & covariates.notna().all(axis=1).to_numpy()
    cases, controls = (np.sum(status[is_known] == code) for code in (CASE, CONTROL))
    print(f"{cases:,} cases and {controls:,} controls; {np.sum(~is_known):,} lack a status or a covariate")
    if not (cases and controls):
        raise SystemExit("A scan needs both cases (2 in the .fam file) and controls (1)")
    return status == CASE, is_known


def blocks(bed):
    """bed-reader gives a column for each variant, and `scan` takes a row."""
    step = max(BLOCK_BYTES // bed.iid_count, 1)
    for first in range(0, bed.sid_count, step):
        yield bed.read(np.s_[:, first : first + step], dtype="int8").T


def associate(path):
    with open_bed(path) as bed:
        covariates = read_covariates(path.with_suffix(".cov"), bed)
        is_case, is_known = read_status(bed, covariates)
        # A weight of 0 leaves a person out of every fit, and a missing call out of that variant's alone.
        fits = glmcore.scan(
            covariates,
            is_case,
            blocks(bed),
            "binomial",
            weights=is_known,
            missing=MISSING,
            test="lrt",
            firth="fallback",
        )
        variants = {"chromosome": bed.chromosome, "position": bed.bp_position, "allele": bed.allele_1}
        table = pd.DataFrame(variants, pd.Index(bed.sid, name="variant"))
    results = fits.table().set_axis(table.index)
    table["frequency"], table["odds_ratio"] = results["mean"] / 2, np.exp(results["coef"])
    shown = ["n_obs", "coef", "se", "p_value", "log10_p", "status", "firth"]
    return pd.concat([table, results[shown]], axis=1)


def qq_plot(table):
    figure = Figure((5, 5), layout="constrained")
    axes = figure.subplots()
    tested = table.dropna(subset="log10_p")
    is_rare = np.minimum(tested["frequency"], 1 - tested["frequency"]) < RARE
    for label, chosen in ((f"frequency from {RARE:.0%}", ~is_rare), (f"frequency below {RARE:.0%}", is_rare)):
        observed = -np.sort(tested["log10_p"][chosen])
        expected = -np.log10((np.arange(len(observed)) + 0.5) / max(len(observed), 1))
        axes.plot(expected, observed, ".", label=f"{len(observed):,} variants, {label}")
    axes.axline((0, 0), slope=1, color="grey", linewidth=1)
    axes.axhline(-np.log10(GENOME_WIDE), color="grey", linewidth=1, linestyle=":")
    axes.set(xlabel=r"Expected $-\log_{10} p$", ylabel=r"Observed $-\log_{10} p$")
    axes.legend(loc="upper left")
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("bed", nargs="?", type=Path, help="a .bed file, beside its .bim and .fam")
    parser.add_argument("--out", type=Path, default=Path("scan_output"), help="a folder for the results")
    arguments = parser.parse_args()
    out, path = arguments.out, arguments.bed or arguments.out / "simulated.bed"
    out.mkdir(parents=True, exist_ok=True)
    if arguments.bed is None:
        simulate(path)

    table = associate(path)
    table.to_csv(out / "associations.csv")
    qq_plot(table).savefig(out / "qq.png", dpi=120)
    print("Fits:", ", ".join(f"{count:,} {name}" for name, count in table["status"].value_counts().items()))
    tested = table["p_value"].dropna()
    print(f"{(tested < GENOME_WIDE).sum()} of {len(tested):,} tested variants are below p = {GENOME_WIDE}")
    print(table.nsmallest(5, "log10_p")[["frequency", "n_obs", "odds_ratio", "p_value"]].to_string())
    print(f"The table and the QQ plot are in {out}")
