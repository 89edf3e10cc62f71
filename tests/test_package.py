"""What `import glmcore` costs and promises."""

import subprocess
import sys
from importlib import metadata

import pytest

import glmcore

OPTIONAL = {
    *("dask", "distributed", "formulaic", "llvmlite", "matplotlib", "narwhals", "nicegui", "numba"),
    *("openpyxl", "pandas", "polars", "pyarrow", "sklearn", "statsmodels", "tqdm"),
}
WITHOUT_EXTRAS = f"""
import sys

class Absent:
    def find_spec(self, name, path=None, target=None):
        if name in {OPTIONAL}:
            raise ModuleNotFoundError(f"No module named {{name!r}}", name=name)

sys.meta_path.insert(0, Absent())
import glmcore
"""


def run(program):
    child = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=600)
    assert child.returncode == 0, child.stderr
    return child.stdout


def test_a_fit_loads_no_optional_package_nor_scipy_stats():
    fit = "repr(glmcore.fit([1, 2, 3, 4], [1, 3, 2, 7], 'poisson'))"
    loaded = set(run(f"import sys, glmcore; {fit}; print(*sys.modules)").split())
    assert "glmcore._core.bindings" in loaded
    assert loaded & {*OPTIONAL, "scipy.stats"} == set()


@pytest.mark.parametrize(
    ("use", "extra"),
    [
        ("glmcore.fit_many(None, [[1, 2]]).table()", "formula"),
        ("glmcore.fit_many(None, [[1, 2]], progress=True)", "formula"),
        ("import glmcore.sklearn", "sklearn"),
    ],
)
def test_a_missing_extra_gives_one_line(use, extra):
    lines = run(f"{WITHOUT_EXTRAS}\ntry:\n {use}\nexcept ImportError as error:\n print(error)").splitlines()
    assert len(lines) == 1
    assert f'pip install ".[{extra}]"' in lines[0]


def test_the_version_is_the_distributions():
    assert glmcore.__version__ == glmcore.build_info()["version"] == metadata.version("glmcore")
