"""Check what a wheel holds, and that it fits a model in an environment with none of the extras."""

import subprocess
import sys
import tempfile
import venv
from pathlib import Path
from zipfile import ZipFile

SOURCE = Path(__file__).parents[1] / "src"
# With only an intercept, the Poisson estimate is the logarithm of the mean.
TRIAL = """
import importlib.metadata, math, glmcore
assert math.isclose(glmcore.fit(None, [1, 2, 6], "poisson").coef[0], math.log(3), rel_tol=1e-9)
assert glmcore.__version__ == importlib.metadata.version("glmcore")
print("The wheel works:", glmcore.build_info())
"""


def check_contents(wheel: Path) -> None:
    with ZipFile(wheel) as archive:
        held = set(archive.namelist())
    wanted = {
        path.relative_to(SOURCE).as_posix()
        for pattern in ("py.typed", "*.py", "*.pyi", "*.pxd", "*.h", "*.csv", "*.css", "*.js")
        for path in (SOURCE / "glmcore").rglob(pattern)
    }
    stray = {name for name in held if name.endswith(("meson.build", ".pyc", ".pyx", ".c", ".a"))}
    if stray or wanted - held:
        sys.exit(f"{wheel.name} lacks {sorted(wanted - held)}, and should not hold {sorted(stray)}")


def check_tag(wheel: Path) -> None:
    if sys.platform == "linux" and "manylinux" not in wheel.name:
        sys.exit(f"{wheel.name} has no manylinux tag")


def check_installation(wheel: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = Path(folder, "bin", "python")
        subprocess.run([python, "-m", "pip", "install", "--quiet", wheel.resolve()], check=True)
        subprocess.run([python, "-I", "-c", TRIAL], check=True, cwd=folder)


if __name__ == "__main__":
    check_contents(Path(sys.argv[1]))
    check_tag(Path(sys.argv[1]))
    check_installation(Path(sys.argv[1]))
