"""Compiling clients against the installed glmcore."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
EXAMPLES = ROOT / "examples" / "embedding"
STRICT = ["-Wall", "-Wextra", "-Werror", "-isystem", sysconfig.get_path("include")]
# Under `make sanitize`, clients are instrumented too.
IS_SANITIZED = "libasan" in os.environ.get("LD_PRELOAD", "")
SANITIZERS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"] if IS_SANITIZED else []


def run(*command, cwd=None, **variables):
    """With this environment's Python, Meson and Cython first on the path."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path} | {name: str(value) for name, value in variables.items()}
    if command[0] in ("cc", "c++"):
        environment.pop("LD_PRELOAD", None)  # the sanitizers would only slow the compiler
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def compile_library(source, headers, target):
    unresolved = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
    flags = [*STRICT, *SANITIZERS, "-shared", "-fPIC", "-pthread", *unresolved]
    run("cc", *flags, "-I", headers, source, "-o", target)
    return target


def install(project, target):
    """Without optimization, which is most of the time that a build takes."""
    pip = (sys.executable, "-m", "pip", "install", "--no-build-isolation", "--no-deps", "--no-index")
    run(*pip, "--target", target, f"-Cbuild-dir={target / 'build'}", "-Csetup-args=-Doptimization=0", project)
    return target
