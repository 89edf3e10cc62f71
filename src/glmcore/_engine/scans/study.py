"""All that a scan's candidates share. It is settled once for a call, and Dask sends it to each task."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from glmcore._base.checks import choose, is_number
from glmcore._base.types import Array, Floats, Mask, Positions
from glmcore._core import codes
from glmcore._engine.batches import broadcast_to_batch
from glmcore._inputs.arrays import Block
from glmcore._inputs.options import Options
from glmcore._inputs.responses import Responses
from glmcore.errors import InputError

TESTS = {"wald": codes.WALD, "lrt": codes.LIKELIHOOD_RATIO, "score": codes.SCORE, "spa": codes.SADDLEPOINT}
# These need only the fit without a candidate.
SCORE_TESTS = ("score", "spa")


class Testing(NamedTuple):
    test: str
    refit: float
    missing: float | None


def _check_saddlepoint(options: Options) -> None:
    model = options.model
    if not (model.traits.family.has_trials and model.traits.canonical):
        raise InputError(
            f'test="spa" is for the binomial family with the logit link, not {model.family_name} with '
            f'{model.link_name}: use test="lrt"',
            "test",
        )
    if options.dispersion not in (None, 1):
        raise InputError(
            'test="spa" takes its tails from the binomial distribution, so it cannot go with a quasi model '
            f'or dispersion={options.dispersion!r}: use test="lrt"',
            "test",
        )


def check_testing(options: Options, test: str, refit: float, missing: float | None) -> Testing:
    if choose("test", test, TESTS) == "spa":
        _check_saddlepoint(options)
    if not ((type(refit) is float or is_number(refit)) and 0 <= refit <= 1):
        raise InputError(f"refit must be a p-value, from 0 to 1, not {refit!r}", "refit")
    if refit != 1 and test not in SCORE_TESTS:
        raise InputError(
            f'refit is for test="score" or "spa": test="{test}" needs the full fit of every candidate',
            "refit",
        )
    if missing is not None and not is_number(missing):
        raise InputError(f"missing must be a number or None, not {missing!r}", "missing")
    return Testing(test, float(refit), missing)


class Group(NamedTuple):
    """Responses that have the same rows and covariates. Only a linear model's can be more than one."""

    responses: Positions
    columns: Mask | None = None  # the covariates that are not aliased, if some are
    set_aside: Positions | None = None  # the rows that the covariates separate by themselves
    # Firth's fits need every row, so with `firth=True` rows are set aside only for the score tests. This is
    # then the group for the fits.
    penalized: "Group | None" = None
    null: Floats | None = None  # the coefficients without a candidate or a penalty, if they are known


def without_rows(block: Block, rows: Positions) -> Block:
    """With a weight of 0 for them."""
    weights = np.ones(block.X.shape[0]) if block.weights is None else block.weights.copy()
    weights[rows] = 0
    return block._replace(weights=weights)


def is_projected(options: Options, interact: Floats | None) -> bool:
    """Whether the covariates can be projected out once, for all the responses that share their weights."""
    return options.model.traits.linear and interact is None


class Study(NamedTuple):
    """`parameters` are the thetas or priors that vary over the results."""

    responses: Responses
    groups: list[Group]
    options: Options
    testing: Testing
    interact: Floats | None
    parameters: Mapping[str, Array]
    threads: int

    @property
    def rows(self) -> int:
        return int(self.responses.block.X.shape[0])

    @property
    def width(self) -> int:
        """The most coefficients that a fit has."""
        return int(self.responses.block.X.shape[1]) + 2 + (self.interact is not None)

    def block_of(self, group: Group, response: int) -> Block:
        """As the core takes it: the covariates are dense, and of full rank."""
        block = self.responses.one(response)
        if group.columns is not None or not isinstance(block.X, np.ndarray):
            X = block.design.to_dense()
            block = block._replace(X=X if group.columns is None else X[:, group.columns])
        return block if group.set_aside is None else without_rows(block, group.set_aside)

    def check_parameters(self, count: int) -> None:
        """Against the number of candidates in all."""
        for name, values in self.parameters.items():
            broadcast_to_batch(name, values, (*self.responses.shape, count))

    def parameters_at(self, first: int, count: int) -> dict[str, Array]:
        """Those of a run of candidates, each of shape (responses, count)."""
        found = {}
        for name, values in self.parameters.items():
            length = values.shape[-1] if values.ndim else 1
            if length != 1 and length < first + count:
                raise InputError(f"{name} has values for {length} candidates, but there are more", name)
            whole = broadcast_to_batch(name, values, (*self.responses.shape, length))
            assert whole is not None
            run = whole if length == 1 else whole[..., first : first + count]
            found[name] = np.broadcast_to(run, (self.responses.size, count))
        return found
