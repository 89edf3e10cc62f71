"""Clustered HC0 finds every leverage of 1, and ordinary designs need few eigenvalues for that."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse
from textbook import quietly

import glmcore
from glmcore._inference import sandwich_sums

ROWS, LEVELS = 600, 40
CLUSTERINGS = {
    "own": lambda level, random: level,
    "nested": lambda level, random: level % 8,
    "crossed": lambda level, random: random.integers(0, 8, ROWS),
    "with movers": lambda level, random: np.where(random.random(ROWS) < 0.1, level + 2, level) % 8,
}


def fitted(level, storage, random, extra=None):
    X = np.column_stack([random.normal(size=ROWS), np.eye(level.max() + 1)[level, 1:]])
    X = X if extra is None else np.column_stack([X, X[:, 0] + extra])
    y = random.normal(size=ROWS)
    return glmcore.fit(storage(X), y), np.column_stack([np.ones(ROWS), X]), y


def assert_is_the_textbook_sandwich(fit, X, y, cluster):
    inverse, labels = np.linalg.pinv(X), np.unique(cluster)
    influences = (inverse * (y - X @ inverse @ y)) @ (cluster[:, None] == labels)
    others = (X[cluster != label] for label in labels)
    changes = np.hstack([linalg.null_space(rows.T @ rows, rcond=1e-10) for rows in others])
    lost = (np.abs(changes) > 1e-8).any(axis=1)
    variances = np.diag(quietly(fit.robust_cov, "HC0", cluster))
    assert_array_equal(np.isnan(variances), lost)
    assert_allclose(variances[~lost], (influences**2).sum(axis=1)[~lost] * len(labels) / (len(labels) - 1))


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("clustering", CLUSTERINGS)
@pytest.mark.parametrize("seed", range(4))
def test_what_is_lost_is_what_the_other_clusters_cannot_fix(storage, clustering, seed):
    random = np.random.default_rng(seed)
    # Some levels have few rows. With an odd seed, two columns differ in one cluster alone.
    level = np.unique((LEVELS * random.random(ROWS) ** 0.4).astype(int), return_inverse=True)[1]
    cluster = CLUSTERINGS[clustering](level, random)
    extra = (cluster == cluster[0]) * random.normal(size=ROWS) if seed % 2 else None
    assert_is_the_textbook_sandwich(*fitted(level, storage, random, extra), cluster)


@pytest.mark.parametrize(
    ("storage", "clustering", "expected"),
    [
        (np.asarray, "crossed", 0),
        (np.asarray, "own", 1),  # the reference level has no column of its own
        (sparse.csr_array, "nested", 1),
        (sparse.csr_array, "small levels", 0),
    ],
)
def test_ordinary_designs_need_few_eigenvalues(storage, clustering, expected, monkeypatch):
    random, level, examined = np.random.default_rng(0), np.arange(ROWS) % LEVELS, []
    if clustering == "small levels":  # each lies in two clusters, both odd or both even
        cluster = np.where(level == 0, np.arange(ROWS) // LEVELS, level + 2 * (np.arange(ROWS) < 200)) % 8
    else:
        cluster = CLUSTERINGS[clustering](level, random)
    eigenvalues = sandwich_sums.cluster_leverages
    monkeypatch.setattr(
        sandwich_sums, "cluster_leverages", lambda *given: examined.append(1) or eigenvalues(*given)
    )
    assert_is_the_textbook_sandwich(*fitted(level, storage, random), cluster)
    assert len(examined) == expected
