"""What differs between systems and between builds of SciPy."""

import runpy

import psutil
import pytest
import scipy

from glmcore import _core
from glmcore._base.machine import physical_memory


def test_the_physical_memory_is_the_systems():
    assert physical_memory() == psutil.virtual_memory().total


def load_core_with(monkeypatch, blas):
    monkeypatch.setattr(scipy, "show_config", lambda mode: {"Build Dependencies": {"blas": blas}})
    runpy.run_path(_core.__file__)


def test_only_64_bit_integers_in_scipys_cython_blas_are_refused(monkeypatch):
    load_core_with(monkeypatch, {"has ilp64": True})
    load_core_with(monkeypatch, {"has ilp64": True, "cython blas ilp64": False})
    with pytest.raises(ImportError, match=r"32-bit integers.*-Dcython-blas-abi=lp64"):
        load_core_with(monkeypatch, {"has ilp64": True, "cython blas ilp64": True})
