"""Seeded panels for absorbed effects. Their rows are in no order, and their keys have gaps."""

from dataclasses import dataclass, replace

import numpy as np
from workloads import Problem, respond

SLOPES = np.array([0.3, -0.2, 0.1, 0.05])
LINKS = {"poisson": "log", "binomial": "logit", "normal": "identity"}
IDLE_SHARE = 0.02  # of the first effect's levels, which never have an event
NEARBY_FIRMS = 50  # the standard deviation of a move, along a ring of firms
ZERO_FLOWS = 0.09


@dataclass(frozen=True, eq=False, kw_only=True)
class Panel(Problem):
    """Slopes for X, beside effects that are each a tuple of columns of `keys`. The errors are clustered."""

    keys: dict[str, np.ndarray]
    effects: tuple[tuple[str, ...], ...]
    cluster: str

    @property
    def slopes(self):
        return {f"x{at}": column for at, column in enumerate(self.X.T)}

    @property
    def columns(self):
        return {"y": self.y, **self.slopes, **self.keys}

    def formula(self, crossing=":"):
        return f"y ~ {' + '.join(self.slopes)} | {' + '.join(map(crossing.join, self.effects))}"


def _shuffled(random, problem):
    order = random.permutation(len(problem.y))
    keys = {name: key[order] for name, key in problem.keys.items()}
    return replace(problem, X=problem.X[order], y=problem.y[order], keys=keys)


def _skewed_codes(random, rows, count, spread=1.0):
    """Every level has a row, and a log-normal share of the rest."""
    shares = random.lognormal(0, spread, count)
    sizes = 1 + random.multinomial(rows - count, shares / shares.sum())
    return random.permutation(np.repeat(np.arange(count), sizes))


def _identifiers(random, codes):
    count = codes.max() + 1
    return random.choice(10 * count, count, replace=False)[codes]


def _on_codes(random, codes, family):
    """A panel with an effect for each vector of `codes`, clustered by the first."""
    first, *others = codes.values()
    effects = random.normal(0, 1, first.max() + 1)[first]
    for other in others:
        effects += random.normal(0, 0.5, other.max() + 1)[other]
    X = random.standard_normal((len(first), len(SLOPES)))
    X += 0.5 * effects[:, None]
    # The first slope varies between clusters, which is what clustered errors are for.
    eta = effects + X @ SLOPES + X[:, 0] * random.normal(0, 0.1, first.max() + 1)[first]
    y = respond(random, eta - 0.5, family, LINKS[family])
    if family != "normal":
        y *= (random.random(first.max() + 1) >= IDLE_SHARE)[first]
    keys = {name: _identifiers(random, own) for name, own in codes.items()}
    terms = tuple((name,) for name in codes)
    return Panel(X, y, family, LINKS[family], keys=keys, effects=terms, cluster=next(iter(codes)))


def crossed(rows, *levels, family="poisson", seed=0):
    """Effects with these numbers of levels, independent of each other and so well connected."""
    random = np.random.default_rng(seed)
    codes = {f"f{at}": _skewed_codes(random, rows, count) for at, count in enumerate(levels)}
    return _on_codes(random, codes, family)


def workers_and_firms(rows=100_000, workers=10_000, firms=2_000, movers=0.1, seed=0):
    """Log wages. Only the share `movers` of the workers joins two firms, and those are near each other."""
    random = np.random.default_rng(seed)
    worker = _skewed_codes(random, rows, workers, spread=0.5)
    employer = _skewed_codes(random, workers, firms)
    move = random.normal(0, NEARBY_FIRMS, workers).round().astype(int) * (random.random(workers) < movers)
    firm = (employer[worker] + move[worker] * (random.random(rows) < 0.5)) % firms
    return _on_codes(random, {"worker": worker, "firm": firm}, "normal")


def gravity(countries=69, years=6, seed=0):
    """Trade between all countries, and within each. The one slope is that of a trade agreement.

    A pair is the same in both directions, and has a trend that the model lacks. Close partners sign
    agreements sooner, and small flows are noisier and more often zero.
    """
    random = np.random.default_rng(seed)
    exporter, importer, year = np.indices((countries, countries, years)).reshape(3, -1)
    pair = np.minimum(exporter, importer) * countries + np.maximum(exporter, importer)
    is_abroad = exporter != importer
    closeness = random.standard_normal(countries**2)
    signed = years * (1.6 - 0.5 * closeness + random.normal(0, 0.8, countries**2))
    agreement = is_abroad & (year >= np.maximum(signed, 1)[pair])

    size = random.normal(0, 1.8, (countries, 1)) + 0.2 * np.arange(years)
    supply, demand = size + random.normal(0, 0.3, (2, countries, years))
    eta = 1.5 + supply[exporter, year] + demand[importer, year] + 0.5 * agreement
    eta += np.where(is_abroad, 1.3 * closeness[pair], 7.5 - size[exporter, 0])
    eta += random.normal(0, 0.1, countries**2)[pair] * (year - years / 2)
    noise = np.clip(1.4 - 0.15 * eta, 0.1, 2.2)
    trade = np.exp(eta + noise * random.standard_normal(len(eta)) - noise**2 / 2)
    visibility = eta + 0.5 * year + random.normal(0, 1.5, countries**2)[pair] + random.logistic(size=len(eta))
    trade[visibility < np.quantile(visibility, ZERO_FLOWS)] = 0

    names = np.array([f"C{at:02}" for at in range(countries)])
    keys = {"exporter": names[exporter], "importer": names[importer], "year": 1990 + 4 * year, "pair": pair}
    effects = (("exporter", "year"), ("importer", "year"), ("pair",))
    X = agreement[:, None].astype(float)
    return _shuffled(random, Panel(X, trade, "poisson", "log", keys=keys, effects=effects, cluster="pair"))
