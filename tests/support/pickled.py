"""The fits in tests/data/pickles_version_*, and what is read from them. Pickles name the functions here."""

import numpy as np
import pandas as pd
from scipy import sparse
from textbook import quietly

import glmcore

ROWS = 40
_random = np.random.default_rng(0)
X = _random.normal(size=(ROWS, 2))
COUNTS = _random.poisson(np.exp(1 + X @ [0.4, -0.3])).astype(float)
GROUPS = np.array(list("abcd") * (ROWS // 4))
TABLE = pd.DataFrame({"y": COUNTS, "x": X[:, 0], "z": X[:, 1], "g": GROUPS, "unused": np.arange(ROWS)})
FORMULA = "y ~ poly(x, 2) + g + I(z > 0)"


def chunks():
    for part in np.array_split(np.arange(ROWS), 3):
        yield {"X": X[part], "y": COUNTS[part]}


def _loaded():
    glmcore.glm(FORMULA, TABLE, "poisson").save("model.json")
    return glmcore.load("model.json")


def write_files():
    """Into the working folder, where the streamed fits look for them."""
    TABLE.to_csv("counts.csv", index=False)
    TABLE.to_parquet("counts.parquet", index=False)


_OWN_LOG = glmcore.Link(name="own log", link=np.log, inverse=np.exp, derivative=np.exp)
_GAPS = TABLE.assign(z=TABLE["z"].mask(TABLE.index == 3))
MAKERS = {
    "small": lambda: glmcore.fit(X, COUNTS, "poisson", weights=1 + np.arange(ROWS) % 3, offset=X[:, 0] / 9),
    "aliased": lambda: glmcore.fit(np.c_[X, X.sum(axis=1)], COUNTS),
    "separated": lambda: glmcore.fit(X, X[:, 0] > 0, "binomial"),
    "firth": lambda: glmcore.fit(X, X[:, 0] > 0, "binomial", firth=True),
    "theta": lambda: glmcore.fit(X, COUNTS**2, glmcore.NegativeBinomial()),
    "sparse": lambda: glmcore.fit(sparse.csr_array(X * (X > 0)), COUNTS, "poisson"),
    "own_link": lambda: glmcore.fit(X, COUNTS, "poisson", _OWN_LOG),
    "formula": lambda: glmcore.glm(FORMULA, _GAPS, "poisson", offset="z / 9"),
    "loaded": _loaded,
    "chunks": lambda: glmcore.fit_chunks(chunks, "poisson"),
    "lost_chunks": lambda: glmcore.fit_chunks(lambda: chunks(), "poisson"),
    "streamed_csv": lambda: glmcore.glm(FORMULA, "counts.csv", "poisson", chunk_rows=16),
    "streamed_parquet": lambda: glmcore.glm(FORMULA, "counts.parquet", "poisson", chunk_rows=16),
    "many": lambda: glmcore.fit_many(X, np.stack([COUNTS, COUNTS**2]), glmcore.NegativeBinomial()),
    "groups": lambda: glmcore.glm("y ~ x", TABLE, "poisson", by="g"),
    "scan": lambda: glmcore.scan(X[:, :1], COUNTS, [X[:, 1], X[:, 1] ** 2], "poisson"),
    "bootstrap": lambda: glmcore.fit(X, COUNTS, "poisson").bootstrap(5, seed=0),
    "clustered": lambda: glmcore.fit(X, COUNTS, cluster=[np.arange(ROWS) % 7, np.arange(ROWS) // 4]),
    "absorbed": lambda: glmcore.glm("y ~ x + z | g + I(unused // 13)", _GAPS, "poisson", cluster="g"),
    "robust_chunks": lambda: glmcore.fit_chunks(chunks, "poisson", cov="HC3"),
    "robust_many": lambda: glmcore.fit_many(X, np.stack([COUNTS, COUNTS**2]), cov="HC1", keep="cov"),
    "penalized": lambda: glmcore.glm(
        FORMULA,
        _GAPS,
        "poisson",
        alpha=0.05,
        l1_ratio=0.7,
        penalty_weights={"poly(x, 2)": 0},
        standardize=True,
    ),
    "penalized_many": lambda: glmcore.fit_many(X, np.stack([COUNTS, COUNTS**2]), alpha=0.5, keep="fitted"),
    "path": lambda: glmcore.glm_path(FORMULA, _GAPS, "poisson", alphas=4, l1_ratio=0.5, cv=3, seed=0),
    "frequencies": lambda: glmcore.glm(
        "y ~ cut(x, 3) + minimum(z, 1)", TABLE, "poisson", frequencies="unused % 4", cov="HC1"
    ),
    "power": lambda: glmcore.fit(X, COUNTS // 2 * np.exp(np.sin(np.arange(ROWS))), glmcore.Tweedie()),
}


def make(name):
    return quietly(MAKERS[name])


def _plain(value):
    if isinstance(value, dict) and any(isinstance(one, pd.Series) for one in value.values()):
        value = pd.concat(value.values())
    if isinstance(value, pd.DataFrame):
        value = value.select_dtypes("number")
    return np.asarray(value.toarray() if sparse.issparse(value) else value).tolist()


def readings(fit):
    """Each public attribute and the result of some calls, as lists; or None for one that is refused."""
    calls = {name: lambda name=name: getattr(fit, name) for name in dir(fit) if not name.startswith("_")}
    if isinstance(fit, glmcore.Fit):
        new = TABLE[:3] if fit.formula else np.ones((1, len(fit.names) - 1))
        calls |= {
            "predict": lambda: fit.predict(new, offset=np.zeros(len(new))),
            "residuals": fit.residuals,
            "robust_cov": fit.robust_cov,
            "drop1": fit.drop1,
            "design_matrix": fit.design_matrix,
        }
    if isinstance(fit, glmcore.Path):
        calls |= {"predict": lambda: fit.predict(TABLE[:3]), "best": lambda: fit.best().coef}
    found = {}
    for name, call in (calls | {"table": fit.table}).items():
        try:
            value = quietly(call)
        except (glmcore.InputError, AttributeError):
            value = None
        if not callable(value):
            found[name] = _plain(value)
    return found
