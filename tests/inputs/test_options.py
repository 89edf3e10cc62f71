"""The public calls spell the options out, for their signatures' sake, and must agree with the one list."""

import inspect

import pytest

import glmcore
from glmcore._api.glm import GlmOptions
from glmcore._inputs.options import OPTION_DEFAULTS

OF_PENALTY = {"alpha", "l1_ratio", "penalty_weights", "standardize"}


@pytest.mark.parametrize("name", ["fit", "fit_many", "fit_groups", "scan", "fit_chunks"])
def test_a_call_takes_every_option_with_its_default(name):
    parameters = inspect.signature(getattr(glmcore, name)).parameters
    taken = OPTION_DEFAULTS.keys() - (OF_PENALTY if name == "scan" else set())
    assert {one: parameters[one].default for one in taken} == {one: OPTION_DEFAULTS[one] for one in taken}


def test_glm_takes_every_option():
    assert OPTION_DEFAULTS.keys() <= GlmOptions.__annotations__.keys()
