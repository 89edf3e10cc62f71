"""Peers that are other programs, timed net of start-up and of loading their files."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from harness import PEER_MEMORY, TOLERANCES, Contender, SelfTimed

VERSION_COMMANDS = {
    "plink2": ["plink2", "--version"],
    "edgeR": ["Rscript", "-e", 'cat(format(packageVersion("edgeR")), "on", extSoftVersion()[["BLAS"]])'],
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


@cache
def version(program):
    """The program's version, or None if it is absent."""
    command = VERSION_COMMANDS[program]
    try:
        return run(command).strip() if shutil.which(command[0]) else None
    except RuntimeError:
        return None


@contextmanager
def _folder_for(program, package):
    if version(program) is None:
        pytest.skip(f"not installed (Debian's {package})")
    with TemporaryDirectory() as folder:
        yield Path(folder)


@contextmanager
def _edger(problem, function):
    with _folder_for("edgeR", "r-bioc-edger") as folder:
        problem.X.T.astype(float).tofile(folder / "design")
        problem.y.T.tofile(folder / "counts")
        np.broadcast_to(problem.theta, problem.count).tofile(folder / "theta")
        (np.zeros(len(problem.X)) if problem.offset is None else problem.offset).tofile(folder / "offset")
        script = Path(__file__).with_name("edger.R")

        def call(tolerance):
            arguments = [function, *problem.y.shape, tolerance or "NA"]
            seconds = float(run(["Rscript", script, *arguments], cwd=folder))
            return SelfTimed(np.fromfile(folder / "answer").reshape(problem.count, -1), seconds)

        yield call


def _write_plink_files(problem, folder):
    count, rows = problem.candidates.shape
    # Two bits a call, indexed by the count of the first allele; -1 takes the last, which is "missing".
    bits = np.array([0b11, 0b10, 0b00, 0b01], np.uint8)[problem.candidates]
    bits = np.pad(bits, ((0, 0), (0, -rows % 4))).reshape(count, -1, 4)
    packed = np.bitwise_or.reduce(bits << np.array([0, 2, 4, 6], np.uint8), axis=2)
    (folder / "data.bed").write_bytes(b"\x6c\x1b\x01" + packed.tobytes())
    (folder / "data.bim").write_text("".join(f"1 v{at} 0 {at + 1} A C\n" for at in range(count)))
    people = (f"{at} {at} 0 0 0 {int(case) + 1}\n" for at, case in enumerate(problem.y, 1))
    (folder / "data.fam").write_text("".join(people))
    labels = np.arange(1, rows + 1)
    np.savetxt(folder / "covariates", np.column_stack([labels, labels, problem.X]), fmt="%.17g")


@contextmanager
def _plink2(problem):
    with _folder_for("plink2", "plink2") as folder:
        _write_plink_files(problem, folder)
        command = (
            f"plink2 --bfile data --covar covariates --threads 1 --memory {PEER_MEMORY // 2**21} "
            "--glm no-firth hide-covar omit-ref cols=beta,se,p"
        ).split()

        def seconds(*more):
            start = time.perf_counter()
            run([*command, *more], cwd=folder)
            return time.perf_counter() - start

        def call(tolerance):
            overhead = min(seconds("--snp", "v0") for _ in range(3))
            whole = min(seconds() for _ in range(2))
            table = np.genfromtxt(folder / "plink2.PHENO1.glm.logistic", names=True, comments=None)
            return SelfTimed(table["BETA"], (whole - overhead) * problem.count / (problem.count - 1))

        yield call


# plink2 works in float32 and prints six digits, and estimateDisp interpolates on a grid. Neither they nor
# glmFit have a tolerance to set.
PLINK2 = Contender("plink2", _plink2, counts=True)
EDGER = Contender("edgeR glmFit", partial(_edger, function="glmFit"), counts=True)
EDGER_DISPERSIONS = Contender("edgeR estimateDisp", partial(_edger, function="estimateDisp"), counts=True)
EDGER_LEVENBERG = Contender(
    "edgeR mglmLevenberg", partial(_edger, function="mglmLevenberg"), TOLERANCES[8::2]
)
