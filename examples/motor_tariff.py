"""A motor tariff: claim frequency, severity and pure premium, with postcodes shrunk by a ridge."""

import numpy as np
import pandas as pd

import glmcore

POLICIES, HELD_OUT, POSTCODES = 60_000, 15_000, 300

# The portfolio. Each factor multiplies the claims in a year and the mean cost of a claim.
BASE_FREQUENCY, BASE_SEVERITY, SEVERITY_SHAPE = 0.4, 2_000, 2
AGE_FREQUENCY, AGE_SEVERITY = np.array([1, 0.6, 0.45, 0.55]), np.array([1, 0.85, 0.75, 0.8])
VEHICLES = np.array(["compact", "saloon", "sports"])
VEHICLE_FREQUENCY, VEHICLE_SEVERITY = np.array([1, 1.1, 1.5]), np.array([1, 1.15, 1.4])

random = np.random.default_rng(1)
postcode_effect = pd.Series(random.normal(0, 0.25, POSTCODES), [f"P{code:03}" for code in range(POSTCODES)])
age, vehicle = random.integers(18, 85, POLICIES), random.choice(3, POLICIES, p=[0.5, 0.4, 0.1])
postcode, years = random.choice(postcode_effect.index, POLICIES), random.uniform(0.2, 1, POLICIES)
band = np.searchsorted([25, 40, 65], age)
rate = BASE_FREQUENCY * AGE_FREQUENCY[band] * VEHICLE_FREQUENCY[vehicle]
claims = random.poisson(years * rate * np.exp(postcode_effect[postcode].to_numpy()))
mean_cost = BASE_SEVERITY * AGE_SEVERITY[band] * VEHICLE_SEVERITY[vehicle]
cost = random.gamma(SEVERITY_SHAPE * claims, mean_cost / SEVERITY_SHAPE)
policies = pd.DataFrame({"age": age, "vehicle": VEHICLES[vehicle], "postcode": postcode, "years": years})
policies = policies.assign(claims=claims, cost=cost)
train, test = policies[:-HELD_OUT], policies[-HELD_OUT:]

# The rating factors. The bands belong to the model, so new policies need only their age.
AGE = "cut(age, [17, 25, 40, 65, inf])"
FACTORS = f"{AGE} + vehicle"

frequency = glmcore.glm(f"claims ~ {FACTORS}", train, "poisson", offset="log(years)")
# A mean of several claims is more precise than one claim.
claimants = train[train.claims > 0]
severity = glmcore.glm(f"I(cost / claims) ~ {FACTORS}", claimants, "gamma", "log", weights="claims")
premium = glmcore.glm(f"I(cost / years) ~ {FACTORS}", train, glmcore.Tweedie(power=None), weights="years")
print(f"Tweedie's power is estimated as {premium.power:.3f}")

models = {"frequency": frequency, "severity": severity, "premium": premium}
relativities = glmcore.table(models, exp=True, by_level=True).xs("ratio", axis=1, level=1)
relativities["years"] = frequency.table(by_level=True, total="years")["total"]
print(f"\nRelativities\n{relativities.round(3).to_string()}")

# A postcode has about 20 claims, too few to trust alone. The ridge shrinks each towards the portfolio.
with_postcode = f"I(cost / years) ~ {FACTORS} + postcode"
family, free = glmcore.Tweedie(premium.power), {AGE: 0, "vehicle": 0}
path = glmcore.glm_path(
    with_postcode, train, family, weights="years", penalty_weights=free, alphas=30, cv=5, seed=0
)
tariff = path.best()
postcodes = tariff.table(exp=True, by_level=True, total="years").loc["postcode", ["ratio", "total"]]
print(f"\nThe dearest postcodes, at alpha {tariff.alpha:.3g}\n{postcodes.nlargest(3, 'ratio').round(2)}")

# Deviances can be compared only at one power.
candidates = {
    "flat rate": glmcore.glm("I(cost / years) ~ 1", train, family, weights="years"),
    "age and vehicle": premium,
    "postcode, not shrunk": glmcore.glm(with_postcode, train, family, weights="years"),
    "postcode, shrunk": tariff,
}
scores = pd.DataFrame([fit.score(test) for fit in candidates.values()], list(candidates))
print(f"\nOn the policies held out\n{scores.round({'deviance': 0}).round(4)}")

quote = tariff.predict({"age": [22, 50], "vehicle": "sports", "postcode": ["P007", "new"]}, unseen="base")
print(f"\nPure premiums for a year, the second in a new postcode: {quote.round()}")
