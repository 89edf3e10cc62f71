"""A cohort study in many clinics: odds and risk ratios, and a standardized risk difference."""

import numpy as np
import pandas as pd

import glmcore

PATIENTS, CLINICS, RISK_RATIO = 12_000, 80, 1.6

# The cohort. Older patients and smokers are more often exposed and more often ill, which confounds the crude
# ratio. Clinics differ in both as well, so their patients are not independent.
random = np.random.default_rng(2)
clinic = random.integers(CLINICS, size=PATIENTS)
age, smoker = random.uniform(40, 80, PATIENTS), random.random(PATIENTS) < 0.3
habit, frailty = random.uniform(-0.2, 0.2, CLINICS), random.uniform(0.6, 1.4, CLINICS)
exposed = random.random(PATIENTS) < 0.35 + 0.007 * (age - 60) + 0.25 * smoker + habit[clinic]
unexposed_risk = 0.14 * np.exp(0.025 * (age - 60) + 0.5 * smoker) * frailty[clinic]
ill = random.random(PATIENTS) < unexposed_risk * RISK_RATIO**exposed
cohort = pd.DataFrame({"ill": ill, "exposed": exposed, "age": age, "smoker": smoker, "clinic": clinic})

ADJUSTED = "ill ~ exposed + I((age - 60) / 10) + smoker"
crude = glmcore.glm("ill ~ exposed", cohort, "binomial", cluster="clinic")
adjusted = glmcore.glm(ADJUSTED, cohort, "binomial", cluster="clinic")
odds_ratios = glmcore.table({"crude": crude, "adjusted": adjusted}, exp=True)
shown = (slice(None), ["ratio", "lower", "upper"])
print(f"Odds ratios\n{odds_ratios.loc[:, shown].round(2).to_string(na_rep='')}")

# The illness is common, so an odds ratio overstates the risk ratio. A Poisson model estimates that itself,
# and the clustered errors do not rest on its variance, which is wrong for a binary response.
modified_poisson = glmcore.glm(ADJUSTED, cohort, "poisson", cluster="clinic")
risk_ratios = modified_poisson.table(exp=True)
print(f"\nRisk ratios\n{risk_ratios[['ratio', 'lower', 'upper']].round(2)}")

# Standardization: the cohort's mean risk if everyone were exposed, against that if nobody were.
difference = adjusted.margins("exposed").iloc[0]
ratio = adjusted.margins("exposed", scale="ratio").iloc[0]
print()
for name, found in {"difference": difference, "ratio": ratio}.items():
    print(f"Standardized risk {name}: {found.estimate:.3f} ({found.lower:.3f} to {found.upper:.3f})")
