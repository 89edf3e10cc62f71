"""A permutation test of a logistic regression, with glmcore's solver in numba's parallel loop."""

import numba
import numpy as np

import glmcore.numba as glm

LOGISTIC = glm.options("binomial")


@numba.njit(nogil=True, parallel=True)
def permuted_deviances(X, y, orders):
    deviances = np.empty(len(orders))
    for i in numba.prange(len(orders)):
        fit = glm.fit(LOGISTIC, X, y[orders[i]])
        deviances[i] = fit.deviance if fit.status == glm.OK else np.nan
    return deviances


if __name__ == "__main__":
    random = np.random.default_rng(1)
    X = random.normal(size=(100, 5))
    y = random.binomial(1, 1 / (1 + np.exp(-0.5 * X[:, 0])))
    orders = np.array([np.arange(len(y)), *(random.permutation(len(y)) for _ in range(1999))])

    deviances = permuted_deviances(X, y, orders)
    converged = deviances[~np.isnan(deviances)]
    p_value = np.mean(converged <= deviances[0])
    print(f"{len(converged)} of {len(orders)} fits converged; p = {p_value:.4f}")
