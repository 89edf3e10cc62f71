"""The kinds of sandwich covariance that a call may ask for."""

from glmcore._base.checks import choose
from glmcore._inputs.advice import COVARIANCE_ADVICE
from glmcore._inputs.options import Options

# Each score is divided by 1 - leverage to this power.
LEVERAGE_POWERS = {"HC0": 0.0, "HC1": 0.0, "HC2": 0.5, "HC3": 1.0}


def choose_sandwich(argument: str, kind: object, others: str = "") -> str:
    return choose(argument, kind, LEVERAGE_POWERS, others, COVARIANCE_ADVICE)


def sandwich_kind(argument: str, kind: object, is_clustered: bool = False) -> str | None:
    """None stands for the model's own covariance."""
    if kind is None:
        return "HC1" if is_clustered else None
    return choose_sandwich(argument, kind, " or None")


def sandwich_for(options: Options, cov: object, cluster: object = None) -> str | None:
    """The kind that a fitting call's `cov` and `cluster` ask for. A penalized fit can have none."""
    if kind := sandwich_kind("cov", cov, cluster is not None):
        options.refuse_penalty("cov" if cluster is None else "cluster")
    return kind
