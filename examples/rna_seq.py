"""Differential expression: a negative binomial fit for each of 1,000 genes, each with its own theta."""

import numpy as np

import glmcore

GENES, CHANGED, SAMPLES = 1_000, 100, 60

random = np.random.default_rng(2)
treated, batch = np.arange(SAMPLES) >= SAMPLES // 2, np.arange(SAMPLES) % 2
design = np.column_stack([treated, batch])
log_depth = random.normal(0, 0.3, SAMPLES)
true_theta = random.uniform(2, 12, GENES)
true_change = np.zeros(GENES)
true_change[:CHANGED] = random.choice([-1, 1], CHANGED)
log_mean = random.uniform(3, 7, (GENES, 1)) + np.outer(true_change, treated) + 0.2 * batch + log_depth
theta = true_theta[:, None]
counts = random.negative_binomial(theta, theta / (theta + np.exp(log_mean)))

# One design serves every row of counts. With no theta given, each gene's is estimated.
fits = glmcore.fit_many(design, counts, glmcore.NegativeBinomial(), offset=log_depth)

change, p_value = fits.coef[:, 1], fits.p_value[:, 1]  # coefficient 0 is the intercept
found = np.flatnonzero(p_value < 0.05 / GENES)
print(f"{fits.converged.sum()} of {GENES} fits converged; {len(found)} genes pass Bonferroni's bound")
print("gene  log2 fold change  theta  p")
for gene in np.argsort(p_value)[:5]:
    print(f"{gene:4}  {change[gene] / np.log(2):16.2f}  {fits.theta[gene]:5.1f}  {p_value[gene]:.1e}")
