"""One small made-up input for each kind of fault that users have reported against GLM fitters. The answers
come from 60-digit arithmetic, or from linear programming for separation."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from textbook import quietly

import glmcore

CASES = json.loads((Path(__file__).parent / "hard_cases.json").read_text())


@pytest.mark.parametrize(
    ("method", "store"), [("auto", np.array), ("qr", np.array), ("auto", sparse.csr_array)]
)
@pytest.mark.parametrize("case", CASES, ids=[case["id"] for case in CASES])
def test_hard_case(case, method, store, kernel):
    expected = case["expect"]
    options = {name: case[name] for name in ("trials", "weights", "offset", "intercept") if name in case}
    arguments = store(case["X"], dtype=float), case["y"], case["family"], case["link"]
    if expected["status"] == "error":
        with pytest.raises(glmcore.InputError, match=expected["mentions"]):
            glmcore.fit(*arguments, **options, method=method)
        return
    fit = quietly(glmcore.fit, *arguments, **options, method=method)
    assert fit.status == expected["status"]
    assert np.flatnonzero(fit.infinite).tolist() == expected.get("infinite", [])
    assert fit.deviance >= 0
    for name in expected.keys() - {"status", "infinite", "rtol", "atol"}:
        slack = expected.get("atol", 0) * (name == "deviance")
        wanted = np.array(expected[name], float)
        np.testing.assert_allclose(getattr(fit, name), wanted, expected["rtol"], slack, err_msg=name)
