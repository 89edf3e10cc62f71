"""Differential expression in four pairs of samples: 8 counts and 5 coefficients for each of 4,000 genes.

Three residual degrees of freedom say little of a gene's dispersion, 1 / theta, so the genes pool what they
know before each is tested.
"""

import numpy as np
from scipy import stats

import glmcore
from glmcore import NegativeBinomial

GENES, CHANGED, PAIRS = 4_000, 400, 4
# Counts this large show their dispersion clearly, above the Poisson noise.
WELL_EXPRESSED = 50
# Genes are never all alike, even if their estimates happen to vary no more than chance would make them.
LEAST_PRIOR_VARIANCE = 0.1

subjects = np.repeat(np.eye(PAIRS), 2, axis=0)[:, 1:]
treated = np.tile([0, 1], PAIRS)
design = np.column_stack([subjects, treated])


def simulate(seed):
    """Counts whose dispersion falls with their mean. The treatment changes the first genes fourfold."""
    random = np.random.default_rng(seed)
    log_depth = random.normal(0, 0.3, 2 * PAIRS)
    level = random.uniform(2, 8, GENES)
    theta = np.exp(random.normal(0, 0.5, GENES)) / (0.05 + 2 * np.exp(-level))
    change = np.log(4) * random.choice([-1, 1], GENES) * (np.arange(GENES) < CHANGED)
    effects = np.column_stack([random.normal(0, 0.3, (GENES, PAIRS - 1)), change])
    mean = np.exp(level[:, None] + effects @ design.T + log_depth)
    return (
        random.negative_binomial(theta[:, None], theta[:, None] / (theta[:, None] + mean)),
        log_depth,
        theta,
    )


def learn_prior(own, abundance):
    """The mean of each gene's log dispersion, and the variance that they share, from the genes' own fits."""
    usable = own.converged
    dispersion, abundance_used = 1 / own.theta[usable], abundance[usable]
    # The trend is a + b / abundance. The Tweedie family allows estimates of exactly 0.
    curve = glmcore.fit(1 / abundance_used, dispersion, glmcore.Tweedie(1.9), "identity")
    trend = curve.predict(1 / abundance)
    # Chance alone gives an estimate the scatter of a chi-square. The rest is between the genes.
    ratio = (dispersion + 1 / abundance_used) / (trend[usable] + 1 / abundance_used)
    scatter = ratio**2 / (1 + 2 / own.df_residual[usable])
    variance = max(np.log(scatter[abundance_used > WELL_EXPRESSED].mean()), LEAST_PRIOR_VARIANCE)
    return np.log(trend) - variance / 2, variance


def analyse(counts, log_depth):
    # Each gene's own estimate, which allows for its five coefficients. One design serves every gene.
    own = glmcore.fit_many(design, counts, NegativeBinomial(method="cox_reid"), offset=log_depth)

    # Shrink them toward the trend.
    prior = learn_prior(own, (counts / np.exp(log_depth)).mean(axis=1))
    full = glmcore.fit_many(
        design, counts, NegativeBinomial(method="cox_reid", prior=prior), offset=log_depth
    )

    # The likelihood-ratio test of the treatment, with both models at the shrunken thetas.
    untreated = glmcore.fit_many(subjects, counts, NegativeBinomial(full.theta), offset=log_depth)
    return own, full, glmcore.compare(untreated, full)


counts, log_depth, true_theta = simulate(seed=2)
own, full, tests = analyse(counts, log_depth)

p_value = tests["p_value"].to_numpy()
found = np.flatnonzero(stats.false_discovery_control(p_value) < 0.05)
print(f"{len(found)} of {GENES} genes are found at a false discovery rate of 5%")
print(f"{np.mean(p_value[CHANGED:] < 0.05):.1%} of the unchanged genes have p < 0.05")
print("gene  log2 fold change  own theta  shrunken  p")
for gene in np.argsort(p_value)[:5]:
    change = full.coef[gene, -1] / np.log(2)
    print(f"{gene:4}  {change:16.2f}  {own.theta[gene]:9.1f}  {full.theta[gene]:8.1f}  {p_value[gene]:.1e}")
