"""Peers that are other programs, timed net of start-up and of loading their files."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pytest
from harness import PEER_MEMORY, TOLERANCES, Contender, SelfTimed
from penalized import Coefficients
from workloads import Estimates

LONG_RUN = 3  # seconds; it is timed only once in a turn
PLINK2_COMMAND = ["plink2", "--threads", 1, "--memory", PEER_MEMORY // 2**21]
R_VERSION = 'cat(format(packageVersion("{}")), "on", extSoftVersion()[["BLAS"]])'
VERSION_COMMANDS = {
    "plink2": ["plink2", "--version"],
    "edgeR": ["Rscript", "-e", R_VERSION.format("edgeR")],
    "fixest": ["Rscript", "-e", R_VERSION.format("fixest")],
    "glmnet": ["Rscript", "-e", R_VERSION.format("glmnet")],
}


def run(command, **options):
    done = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def child(*arguments, **environment):
    """What a function of child.py returns in a fresh process."""
    script = Path(__file__).with_name("child.py")
    return json.loads(run([sys.executable, script, *arguments], env=os.environ | environment))


class Installation(NamedTuple):
    executable: str | None = None
    version: str | None = None


@cache
def installation(program):
    """The first on the path that works, so that two packages may be in different installations of R."""
    name, *arguments = VERSION_COMMANDS[program]
    for executable in filter(None, (shutil.which(name, path=folder) for folder in os.get_exec_path())):
        with suppress(RuntimeError):
            return Installation(os.path.abspath(executable), run([executable, *arguments]).strip())
    return Installation()


def version(program):
    """The program's version, or None if it is absent."""
    return installation(program).version


def plink2_blas():
    """The file of the BLAS that it loads, as glibc's loader tells."""
    environment = os.environ | {"LD_DEBUG": "libs"}
    log = subprocess.run(VERSION_COMMANDS["plink2"], capture_output=True, text=True, env=environment).stderr
    found = re.search(r"calling init: (\S*libblas\S*)", log)
    return Path(found[1]).resolve() if found else "a BLAS that is built in or unknown"


@contextmanager
def _folder_for(program, package):
    if version(program) is None:
        name = VERSION_COMMANDS[program][0]
        reason = f"no {name} on the path has it" if shutil.which(name) else f"{name} is not on the path"
        pytest.skip(f"{reason} (install {package})")
    with TemporaryDirectory() as folder:
        yield Path(folder)


@contextmanager
def _edger(problem, function):
    with _folder_for("edgeR", "Debian's r-bioc-edger") as folder:
        problem.X.T.astype(float).tofile(folder / "design")
        problem.y.T.tofile(folder / "counts")
        np.broadcast_to(problem.theta, problem.count).tofile(folder / "theta")
        (np.zeros(len(problem.X)) if problem.offset is None else problem.offset).tofile(folder / "offset")
        script = Path(__file__).with_name("edger.R")

        def call(tolerance):
            arguments = [function, *problem.y.shape, tolerance or "NA"]
            seconds = float(run([installation("edgeR").executable, script, *arguments], cwd=folder))
            return SelfTimed(np.fromfile(folder / "answer").reshape(problem.count, -1), seconds)

        yield call


def _write_r_column(values, path):
    """The file's suffix is the column's type in R."""
    if values.dtype.kind == "U":
        path.with_suffix(".character").write_text("\n".join(values) + "\n")
    elif values.dtype.kind == "i":
        values.astype(np.int32).tofile(path.with_suffix(".integer"))
    else:
        values.tofile(path.with_suffix(".double"))


@contextmanager
def _fixest(panel):
    with _folder_for("fixest", "conda-forge's r-fixest") as folder:
        (folder / "table").mkdir()
        for name, values in panel.columns.items():
            _write_r_column(np.ascontiguousarray(values), folder / "table" / name)
        command = [installation("fixest").executable, Path(__file__).with_name("fixest.R")]

        def call(tolerance):
            arguments = [panel.formula("^"), panel.family, panel.cluster, tolerance or "NaN"]
            seconds = float(run([*command, *arguments], cwd=folder))
            return SelfTimed(Estimates(*np.fromfile(folder / "answer").reshape(2, -1)), seconds)

        yield call


@contextmanager
def _glmnet(problem, steps):
    with _folder_for("glmnet", "conda-forge's r-glmnet") as folder:
        problem.data.X.T.copy().tofile(folder / "design")
        problem.data.y.tofile(folder / "response")
        problem.alphas.tofile(folder / "alphas")
        command = [installation("glmnet").executable, Path(__file__).with_name("glmnet.R")]

        def call(tolerance):
            seconds = float(run([*command, problem.l1_ratio, problem.standardize, steps], cwd=folder))
            rows = np.fromfile(folder / "answer").reshape(len(problem.alphas), -1)
            return SelfTimed(Coefficients(problem.alphas, rows), seconds)

        yield call


def _write_bed(candidates, path):
    # Two bits a call, indexed by the count of the first allele; -1 takes the last, which is "missing".
    codes = np.array([0b11, 0b10, 0b00, 0b01], np.uint8)
    with path.open("wb") as file:
        file.write(b"\x6c\x1b\x01")
        for calls in candidates:
            bits = np.pad(codes.take(calls), (0, -len(calls) % 4))
            file.write(bits[::4] | bits[1::4] << 2 | bits[2::4] << 4 | bits[3::4] << 6)


def _write_plink_files(problem, folder):
    """In its own format, which lists only the carriers of a rare variant."""
    count, rows = problem.candidates.shape
    _write_bed(problem.candidates, folder / "data.bed")
    (folder / "data.bim").write_text("".join(f"1 v{at} 0 {at + 1} A C\n" for at in range(count)))
    labels = np.arange(1, rows + 1)
    (folder / "data.fam").write_text("".join(f"{at} {at} 0 0 0 -9\n" for at in labels))
    responses = problem.y.T + (problem.family == "binomial")  # controls are 1, and cases 2
    for name, columns in (("covariates", problem.X), ("responses", responses)):
        np.savetxt(folder / name, np.column_stack([labels, labels, columns]), fmt="%.17g")
    run([*PLINK2_COMMAND, "--bfile", "data", "--make-pgen", "--out", "data"], cwd=folder)


def _plink_coefficients(folder, responses):
    files = (next(folder.glob(f"plink2.PHENO{number}.glm.*")) for number in range(1, responses + 1))
    return np.concatenate([np.genfromtxt(file, names=True, comments=None)["BETA"] for file in files])


@contextmanager
def _plink2(problem):
    with _folder_for("plink2", "Debian's plink2") as folder:
        _write_plink_files(problem, folder)
        count = len(problem.candidates)
        mode = "" if problem.family == "normal" else "firth-fallback" if problem.firth else "no-firth"
        files = "--pfile data --pheno responses --covar covariates"
        options = f"{files} --glm {mode} hide-covar omit-ref cols=beta,se,p".split()

        def seconds(*more):
            start = time.perf_counter()
            run([*PLINK2_COMMAND, *options, *more], cwd=folder)
            return time.perf_counter() - start

        def call(tolerance):
            overhead, whole = min(seconds("--snp", "v0") for _ in range(3)), seconds()
            if whole < LONG_RUN:
                whole = min(whole, seconds())
            coef = _plink_coefficients(folder, problem.count // count)
            return SelfTimed(coef, (whole - overhead) * count / (count - 1))

        yield call


# plink2 works in float32 and prints six digits, and estimateDisp interpolates on a grid. Neither they nor
# glmFit have a tolerance to set.
PLINK2 = Contender("plink2", _plink2, counts=True)
EDGER = Contender("edgeR glmFit", partial(_edger, function="glmFit"), counts=True)
EDGER_DISPERSIONS = Contender("edgeR estimateDisp", partial(_edger, function="estimateDisp"), counts=True)
EDGER_LEVENBERG = Contender(
    "edgeR mglmLevenberg", partial(_edger, function="mglmLevenberg"), TOLERANCES[8::2]
)
FIXEST = Contender("fixest", _fixest, TOLERANCES[4:12])
FIXEST_DEFAULTS = Contender("fixest defaults", _fixest)
# At its default tolerance, which is far looser than glmcore's.
GLMNET = Contender("glmnet", partial(_glmnet, steps="Newton"), counts=True)
GLMNET_BOUNDED = Contender("glmnet modified.Newton", partial(_glmnet, steps="modified.Newton"), counts=True)
