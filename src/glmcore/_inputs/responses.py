"""The rows of a scan: one design, with one response or several."""

from typing import Any, NamedTuple

import numpy as np

from glmcore._base.types import Array, Matrix, Positions
from glmcore._inputs.arrays import Block, as_matrix, as_numbers, as_vector, make_block
from glmcore.errors import InputError


class Responses(NamedTuple):
    """`stacked` names the vectors that have a row for each response. `shape` is (k,) if there are any."""

    block: Block
    shape: tuple[int, ...] = ()
    stacked: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return self.shape[0] if self.shape else 1

    def one(self, response: int) -> Block:
        if not self.stacked:
            return self.block
        return self.block._replace(**{name: getattr(self.block, name)[response] for name in self.stacked})

    def several(self, name: str, responses: Positions) -> Any:
        """A vector with a row for each of these responses, whether or not they share it."""
        vector, count = getattr(self.block, name), len(responses)
        if vector is None or name in self.stacked:
            return vector if vector is None or count == self.size else vector[responses]
        return vector[None] if count == 1 else np.broadcast_to(vector, (count, len(vector)))


def _is_stack(array: Array) -> bool:
    """One column is a vector, as it is in `fit`."""
    return array.ndim > 1 and array.shape[1:] != (1,)


def _check_stack(argument: str, array: Array, rows: int) -> None:
    if array.shape[1:] == (rows,):
        return
    hint = ""
    if array.ndim == 2 and len(array) == rows:
        hint = ": transpose it"
        if argument == "y" and array.shape[1] == 2:
            hint += ", or give successes as y and their totals as trials"
    raise InputError(
        f"{argument} must have shape ({rows},), or (k, {rows}) with a row for each response, "
        f"not {array.shape}{hint}",
        argument,
    )


def make_responses(X: Any, y: Any, trials: Any, weights: Any, offset: Any) -> Responses:
    """Check the shapes and types."""
    given = {"trials": trials, "weights": weights, "offset": offset}
    vectors = {"y": as_numbers("y", y)} | {k: as_numbers(k, v) for k, v in given.items() if v is not None}
    stacks = {name: array for name, array in vectors.items() if _is_stack(array)}
    if not stacks:
        return Responses(make_block(X, **vectors))
    design: Matrix
    if "y" not in stacks:
        design = make_block(X, vectors["y"]).X
    else:
        design = np.empty((stacks["y"].shape[-1], 0)) if X is None else as_matrix("X", X)
    rows = design.shape[0]
    count = next((len(array) for array in stacks.values() if len(array) != 1), 1)
    for name, array in vectors.items():
        if name not in stacks:
            vectors[name] = as_vector(name, array, rows)
            continue
        _check_stack(name, array, rows)
        if len(array) not in (1, count):
            raise InputError(f"{name} must have a row for each of {count} responses, not {len(array)}", name)
        vectors[name] = np.broadcast_to(array, (count, rows))
    return Responses(Block(design, **vectors), (count,), tuple(stacks))
