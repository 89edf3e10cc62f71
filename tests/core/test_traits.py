"""A family is its record: the rest of the package asks for its traits, and never for its name."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import glmcore
from glmcore._inputs.traits import FAMILIES, LINKS

ROOT = Path(__file__).parents[2]
CORE = ROOT / "src" / "_core"

USE_NEW_FAMILY = """
import importlib.util, sys

class NewKernel:
    def find_spec(self, name, path=None, target=None):
        if name == "glmcore._core.kernel_baseline":
            return importlib.util.spec_from_file_location(name, sys.argv[1])

sys.meta_path.insert(0, NewKernel())
import numpy as np, glmcore

data = np.load("data.npz")
fit = glmcore.fit(data["x"], data["y"], "hyperbolic_secant")
fit.save("model.json")
batch = glmcore.fit_many(data["x"], [data["y"]], "hyperbolic_secant")
assert (fit.status, fit.link, fit.family) == ("converged", "identity", "hyperbolic_secant")
np.savez("fit.npz", coef=fit.coef, se=fit.se, batch=batch.se[0], loaded=glmcore.load("model.json").se,
         pearson=fit.residuals("pearson"), anscombe=fit.residuals("anscombe"))
"""


def build_kernel(folder, addition):
    """The baseline kernel, with this text appended to its families."""
    core, package = shutil.copytree(CORE, folder / "core"), folder / "glmcore" / "_core"
    package.mkdir(parents=True)
    with open(core / "kernel" / "families.pxi", "a") as families:
        families.write(f"\n\n{addition}")
    for name in ("base", "model", "design", "kernel"):
        shutil.copy(core / name / f"{name}.pxd", package)
    shutil.copy(core / "kernel" / "simd.pxd", package)
    for level in (package, package.parent):
        (level / "__init__.py").touch()
    source = shutil.copy(core / "kernel" / "instruction_set.pyx", package / "kernel_baseline.pyx")
    directives = "language_level=3,cdivision=True,cpow=True"
    subprocess.run([sys.executable, "-m", "cython", "-I", core, "-X", directives, source], check=True)
    library = folder / "kernel.so"
    flags = ["-shared", "-fPIC", "-w", "-I", core, "-I", sysconfig.get_path("include")]
    flags += ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
    sources = [source.with_suffix(".c"), core / "base" / "precise.c", core / "base" / "system.c"]
    subprocess.run(["cc", *flags, *sources, "-lm", "-o", library], check=True)
    shutil.rmtree(package.parent)
    return library


@pytest.mark.skipif(sys.platform == "win32", reason="links a module as on Unix")
def test_the_manuals_new_family_is_not_taken_for_least_squares(tmp_path):
    manual = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    library = build_kernel(tmp_path, re.search(r"```cython\n(.*?)```", manual, re.DOTALL)[1])
    random = np.random.default_rng(0)
    x = random.uniform(-1, 3, 200)
    y = random.normal(1 + 2 * x, 0.3 * np.hypot(1, 1 + 2 * x))
    np.savez(tmp_path / "data.npz", x=x, y=y)
    environment = os.environ | {"GLMCORE_KERNEL": "baseline"}
    subprocess.run([sys.executable, "-c", USE_NEW_FAMILY, library], cwd=tmp_path, env=environment, check=True)
    fit = np.load(tmp_path / "fit.npz")

    design = np.c_[np.ones(200), x]
    mean = design @ fit["coef"]
    pearson = (y - mean) / np.hypot(1, mean)
    information = design.T / (1 + mean**2) @ design
    np.testing.assert_allclose(design.T @ ((y - mean) / (1 + mean**2)), 0, atol=1e-7)
    np.testing.assert_allclose(fit["pearson"], pearson, rtol=1e-9)
    ends = [t * special.hyp2f1(1 / 2, 1 / 3, 3 / 2, -t * t) for t in (y, mean)]
    np.testing.assert_allclose(fit["anscombe"], (ends[0] - ends[1]) / (1 + mean**2) ** (1 / 6), rtol=1e-7)
    se = np.sqrt(np.diag(np.linalg.inv(information)) * (pearson @ pearson) / 198)
    for name in ("se", "batch", "loaded"):
        np.testing.assert_allclose(fit[name], se, rtol=1e-6)


def test_no_code_compares_with_the_name_of_a_family_or_link():
    # "power" is also the name of a parameter, and of the choice that lets a user type one.
    name = f'"(?:{"|".join({*FAMILIES, *LINKS} - {"power"})})"'
    comparison = re.compile(rf"(?:family|link)[\w.]* (?:[=!]= |(?:not )?in [(\[{{]){name}|strcmp\(.*{name}")
    assert comparison.search('if model.family_name in ("gamma", "normal"):')
    assert comparison.search('canonical = strcmp(link.name, "log") == 0')
    found = [
        f"{path.name}: {line}"
        for pattern in ("*.py", "*.pyx", "*.px[di]")
        for path in (ROOT / "src").rglob(pattern)
        for line in path.read_text("utf-8").splitlines()
        if comparison.search(line)
    ]
    assert found == []


OWN_NORMAL = glmcore.Family(
    name="own normal", variance=np.ones_like, deviance=lambda y, mu: (y - mu) ** 2, default_link="log"
)


@pytest.mark.parametrize("family", ["normal", OWN_NORMAL], ids=["built in", "own"])
@pytest.mark.parametrize("far", [-460, -5000])
def test_a_normal_row_whose_mean_underflows_counts_in_the_dispersion(far, family):
    random = np.random.default_rng(0)
    x = random.uniform(0, 2, 50)
    y = np.exp(x) + random.normal(0, 0.1, 50)
    x[0] = far
    fit = glmcore.fit(x, y, family, "log", start=[0, 1])
    mean = np.exp(fit.coef[0] + fit.coef[1] * x)
    assert fit.converged and mean[0] < 1e-190
    slopes = np.c_[mean, mean * x]
    squares = np.sum((y - mean) ** 2)
    assert fit.pearson_chi2 == pytest.approx(squares, rel=1e-7)
    np.testing.assert_allclose(fit.cov, np.linalg.inv(slopes.T @ slopes) * squares / 48, rtol=1e-6)
    np.testing.assert_allclose(fit.residuals("pearson"), y - mean, rtol=1e-9)


@pytest.mark.parametrize("family", ["normal", "gamma"])
def test_an_interval_near_the_pole_of_ones_own_link_holds_its_mean(family):
    own = glmcore.Link(
        name="own reciprocal", link=np.reciprocal, inverse=np.reciprocal, derivative=lambda eta: -(eta**-2)
    )
    x, y = np.arange(6.0), np.array([1, 2, 1.5, 4, 3, 9])
    built_in = glmcore.fit(x, y, family, "inverse")
    new = -built_in.coef[0] / built_in.coef[1] - np.array([3, 0.1, 0.001])
    found = glmcore.fit(x, y, family, own).predict_interval(new)
    assert np.all((found.lower < found.mean) & (found.mean < found.upper))
    assert np.isinf(found.upper).tolist() == [False, True, True]
    np.testing.assert_allclose(found, built_in.predict_interval(new), rtol=1e-4)
