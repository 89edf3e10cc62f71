"""Small panels, and the fits with dummies that absorbed effects must equal."""

import re
import warnings

import numpy as np
import pandas as pd

import glmcore


def panel(seed=0, units=30, years=6):
    """Counts with no perfectly fitted level. `firm` is text, and `region` holds whole firms."""
    random = np.random.default_rng(seed)
    unit, year = np.divmod(np.arange(units * years), years)
    table = pd.DataFrame({"unit": unit, "year": 2000 + year, "region": unit % 5})
    table["firm"] = [f"firm {number:02}" for number in unit]
    sizes = random.normal(0, 0.4, units)[unit] + random.normal(0, 0.2, years)[year]
    table["x"], table["z"] = random.normal(size=(2, len(unit))) + sizes
    table["kind"] = random.choice(["a", "b", "c"], len(unit))
    table["w"], table["t"] = random.integers(1, 4, len(unit)), random.uniform(1, 2, len(unit))
    table["y"] = random.poisson(np.exp(1.5 + sizes + 0.3 * table.x - 0.2 * table.z)).astype(float)
    return table


def with_perfect_levels(table):
    """Unit 3 has only zeros, and unit 7 one row."""
    table = table.assign(y=table.y.where(table.unit != 3, 0))
    return table[(table.unit != 7) | (table.year == 2001)].reset_index(drop=True)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=glmcore.GLMWarning):
        return function(*arguments, **options)


def with_dummies(formula, table, *arguments, **options):
    """The dummies come first, so that a slope which they absorb is the column that is aliased."""
    response, slopes, effects = (part.strip() for part in re.split("[~|]", formula))
    keys = {
        f"key{at}": table[term.strip().split(":")].astype(str).agg("/".join, axis=1)
        for at, term in enumerate(effects.split("+"))
    }
    formula = f"{response} ~ {' + '.join(f'C({key})' for key in keys)} + {slopes}"
    return quietly(glmcore.glm, formula, table.assign(**keys), *arguments, **options)


def slopes(fit, dummies):
    """The places of the absorbed fit's coefficients among the other's."""
    return [dummies.names.index(name) for name in fit.names]


def assert_same_fit(fit, dummies):
    at = slopes(fit, dummies)
    assert (fit.status, fit.n_obs, fit.df_null) == (dummies.status, dummies.n_obs, dummies.df_null)
    assert (fit.rank, fit.df_residual) == (dummies.rank, dummies.df_residual)
    np.testing.assert_array_equal(fit.aliased, dummies.aliased[at])
    np.testing.assert_allclose(fit.coef, dummies.coef[at], rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(fit.cov, dummies.cov[np.ix_(at, at)], rtol=1e-5, atol=1e-10)
    for name in ("deviance", "null_deviance", "pearson_chi2", "dispersion", "loglik", "aic", "bic", "fitted"):
        np.testing.assert_allclose(getattr(fit, name), getattr(dummies, name), rtol=1e-6, err_msg=name)
