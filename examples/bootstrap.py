"""A bootstrap: 1,000 refits of a Poisson model in one call, each resample a vector of weights."""

import numpy as np

import glmcore

ROWS, RESAMPLES = 800, 1_000

random = np.random.default_rng(3)
X = random.standard_normal((ROWS, 2))
# These counts vary more than Poisson counts do, so the model's own standard errors are too small.
y = random.poisson(np.exp(1 + X @ [0.4, -0.2]) * random.gamma(2, 1 / 2, ROWS))

fit = glmcore.fit(X, y, "poisson")

# A row's weight is the number of times it was drawn, so X and y are never copied.
weights = random.multinomial(ROWS, np.full(ROWS, 1 / ROWS), RESAMPLES)
fits = glmcore.fit_many(X, y, "poisson", weights=weights)

draws = fits.coef[fits.converged]
bootstrap_se = draws.std(axis=0, ddof=1)
lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
print(f"{len(draws)} of {RESAMPLES} refits converged")
print("estimate  model se  bootstrap se  95% interval")
for row in zip(fit.coef, fit.se, bootstrap_se, lower, upper, strict=True):
    print("{:8.3f}  {:8.3f}  {:12.3f}  {:.3f} to {:.3f}".format(*row))
