"""An association scan: test 2,000 variants, one at a time, against case or control status."""

import numpy as np
from scipy.special import expit

import glmcore

PEOPLE, VARIANTS, CAUSAL, LOG_ODDS_RATIO, MISSING = 3_000, 2_000, 1_234, 0.6, -1

random = np.random.default_rng(1)
covariates = np.column_stack([random.normal(55, 8, PEOPLE), random.integers(2, size=PEOPLE)])  # age, sex
frequency = random.uniform(0.1, 0.5, (VARIANTS, 1))
genotypes = random.binomial(2, frequency, (VARIANTS, PEOPLE)).astype(np.int8)
is_case = random.binomial(1, expit(-3 + covariates @ [0.04, 0.3] + LOG_ODDS_RATIO * genotypes[CAUSAL]))
genotypes[random.random(genotypes.shape) < 0.02] = MISSING

# A missing call leaves that person out of that variant's fit alone.
fits = glmcore.scan(covariates, is_case, genotypes, "binomial", missing=MISSING)

hits = np.flatnonzero(fits.p_value < 5e-8)
print(f"{fits.converged.sum()} of {VARIANTS} fits converged; {len(hits)} below p = 5e-8")
print("variant  people  odds ratio  p")
for variant in np.argsort(fits.p_value)[:5]:
    odds_ratio = np.exp(fits.coef[variant])
    print(f"{variant:7}  {fits.n_obs[variant]:6}  {odds_ratio:10.2f}  {fits.p_value[variant]:.1e}")
