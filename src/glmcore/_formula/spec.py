"""A learned design, and its application to a table."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from glmcore._base.warnings import warn
from glmcore._formula.coding import Coding, FactorCoding, Layout, NumberCoding, Term, absorbing_hint
from glmcore._formula.column_types import ColumnTypes
from glmcore._formula.effects import key_of, levels_of_rows, unseen_rows
from glmcore._formula.evaluation import Result, Scope, evaluate
from glmcore._formula.expressions import parse_expression
from glmcore._formula.keys import named_keys
from glmcore._formula.matrices import assemble, assemble_coded, clear
from glmcore._formula.outcomes import read_outcomes
from glmcore._formula.parsed import (
    ParsedModel,
    Rows,
    array,
    check_cells,
    one_column,
    vector,
    work_out,
)
from glmcore._formula.tables import Table, normal_name
from glmcore._formula.values import Columns, Factor, Flags, Floats, Level
from glmcore._inputs.arrays import Block, make_block
from glmcore._inputs.coded import CodedMatrix
from glmcore._inputs.effects import Codes, Effect
from glmcore._inputs.labels import Labels, combined, in_order
from glmcore._io import HeaderHints
from glmcore._pickles import storable
from glmcore.errors import InputError

Matrix = Floats | scipy.sparse.csr_array


@dataclass(frozen=True, eq=False)
class FormulaRows:
    """The complete rows of a table, ready to fit. No array shares memory with the table.

    `keys` has the labels of each column of `by`, and `groups` their combinations. `stored` is the design as
    the core is to read it. `codes` has the rows' levels in each absorbed effect.
    """

    spec: "Spec"
    stored: Matrix | CodedMatrix
    y: Floats
    trials: Floats | None
    weights: Floats | None
    offset: Floats | None
    keys: Mapping[str, Labels]
    groups: Labels | None
    rows: NDArray[np.intp]
    n_dropped: int
    codes: Codes = ()
    frequencies: Floats | None = None

    def block(self) -> Block:
        return make_block(self.stored, self.y, self.trials, self.weights, self.offset, self.frequencies)

    @cached_property
    def X(self) -> Matrix:
        """The design with its dummies."""
        return self.stored.expanded() if isinstance(self.stored, CodedMatrix) else self.stored


@dataclass(frozen=True, eq=False)
class NewRows:
    """Every row of a table, ready to predict. Where `missing`, X and the offset hold NaN.

    `codes` has the levels in each absorbed effect, of the rows that are not missing.
    """

    X: Matrix
    offset: Floats | None
    missing: Flags
    codes: Codes = ()


@storable
@dataclass(frozen=True, eq=False)
class Spec:
    """A model with the levels, contrasts and transforms learned from its data.

    `whole_table` labels the caller's expressions that were seen to depend on other rows. `types` holds the
    order or precision of the columns that are compared; a pickle from before it was kept has none. `coded`
    says that rows are fitted from their codes. Older pickles lack it, and hold checksums of expanded chunks.
    `term_weights` has each term's penalty weight, and is empty if none is penalized.
    """

    model: ParsedModel
    states: Mapping[str, Any]
    codings: Mapping[str, Coding]
    response_levels: tuple[Level, ...] | None
    layout: Layout
    sparse: bool
    n_rows: int
    n_dropped: int
    whole_table: tuple[str, ...] = ()
    types: ColumnTypes | None = None
    coded: bool = False
    effects: tuple[Effect, ...] = ()
    term_weights: tuple[float, ...] = ()

    @property
    def formula(self) -> str:
        return self.model.formula.text

    @property
    def response(self) -> str:
        labels = [part.label for part in self.model.formula.response]
        return labels[0] if len(labels) == 1 else f"cbind({', '.join(labels)})"

    @property
    def intercept(self) -> bool:
        return self.model.formula.intercept

    @property
    def names(self) -> tuple[str, ...]:
        return self.layout.names

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.layout.terms

    @property
    def penalty_weights(self) -> Floats | None:
        """One for each column of X, or None if they are all 1 or nothing is penalized."""
        if all(weight == 1 for weight in self.term_weights):
            return None
        return np.repeat(self.term_weights, [len(term.columns) for term in self.terms])

    @property
    def columns(self) -> tuple[str, ...]:
        return self.model.columns()

    @property
    def given(self) -> Mapping[str, str]:
        return self.model.given

    @property
    def key_names(self) -> tuple[str, ...]:
        """The columns that `by` named. There are none if it was an array."""
        return tuple(key.label for key in self.model.keys)

    @property
    def levels(self) -> dict[str, tuple[Level, ...]]:
        return {name: one.levels for name, one in self.codings.items() if isinstance(one, FactorCoding)}

    @property
    def references(self) -> dict[str, Level]:
        """The level that each factor's others are compared with, if its columns leave one out."""
        reduced = {name for block in self.layout.blocks for name, is_reduced in block if is_reduced}
        return {
            name: one.levels[one.base]
            for name, one in self.codings.items()
            if name in reduced and isinstance(one, FactorCoding) and one.base is not None
        }

    @property
    def numbers(self) -> list[str]:
        """The variables that are one column of numbers."""
        return [name for name, one in self.codings.items() if one == NumberCoding(None, False)]

    def hint_to_absorb(self) -> str:
        """To end the refusal of a design that is too wide."""
        if self.term_weights:
            return "; only unpenalized columns need so much, so give their terms positive penalty_weights"
        return absorbing_hint(max(self.terms, key=lambda term: len(term.columns)).variables, self.codings)

    def design(self, data: Any, start: int = 0) -> FormulaRows:
        """The design of one chunk, whose first row is row `start` of the whole."""
        if self.model.arrays:
            name = self.model.arrays[0]
            raise InputError(f"{name} was an array, which belongs to the first table alone", name)
        factors = {name: isinstance(coding, FactorCoding) for name, coding in self.codings.items()}
        scope = self._scope(Table(data, start))
        return self.from_rows(work_out(self.model, scope, {}, factors, bool(self.response_levels)), start)

    def from_rows(self, rows: Rows, start: int) -> FormulaRows:
        kept = rows.kept
        positions = kept + start if start else kept
        chosen = slice(None) if kept.size == rows.complete.size else kept
        extras = {name: values[chosen] for name, values in rows.extras.items()}
        keys = {name: in_order("groups", key.take(chosen)) for name, key in rows.keys.items()}
        outcome = rows.response[0].value.take(chosen)
        if isinstance(outcome, Factor):
            coding = FactorCoding(self.response_levels or (), 0)
            y = coding.positions(outcome, self.response, positions).astype(np.float64)
        else:
            y = outcome.values[:, 0].copy()
        if len(rows.response) == 2:
            extras["trials"] = y + vector(rows.response[1])[chosen]
        counted = np.ones(kept.size, bool) if "weights" not in extras else extras["weights"] != 0
        for part, result in zip(self.model.formula.response, rows.response, strict=True):
            if len(rows.response) == 2:
                counts = vector(result)[chosen]
                _refuse(part.label, "must not be negative", counts, (counts < 0) & counted, positions)
        if "trials" in extras:
            counted &= extras["trials"] != 0
        data = self._encoded(rows.variables, chosen, positions)
        for name, values in data.items():
            value = rows.variables[name].value
            if isinstance(value, Columns) and not value.is_finite and (infinite := np.isinf(values)).any():
                _refuse(name, "must be finite", values.sum(axis=1), infinite.any(axis=1) & counted, positions)
        return FormulaRows(
            self,
            self._matrix(data, kept.size, self.coded),
            y,
            extras.get("trials"),
            extras.get("weights"),
            extras.get("offset"),
            keys,
            combined("by", list(keys.values())) if keys else None,
            positions,
            rows.complete.size - kept.size,
            frequencies=extras.get("frequencies"),
        )

    def apply(self, data: Any, *, offset: Any = None, unseen: str = "raise") -> NewRows:
        """The design of new rows.

        `offset` (a column, an expression, a number or an array) replaces the model's. If the model was
        given an array it replaces that array, and is required. `unseen` is that of `Fit.predict`.
        """
        return self._apply(Table(data, 0, HeaderHints(names=self.columns)), offset, {}, unseen)

    def with_outcomes(
        self, data: Any, given: Mapping[str, Any], unseen: str
    ) -> tuple[NewRows, dict[str, Floats]]:
        """As `apply`, with the vectors of `read_outcomes`. `given` also has the offset. A row without a
        response or without weight counts as missing, so its levels do not matter."""
        scope = self.scope_of(data)
        vectors, counted = read_outcomes(self.model, scope, self.response_levels, given)
        used = [one for name, one in self.model.extras.items() if name != "offset" and given[name] is None]
        used += self.model.formula.response if given["y"] is None else ()
        self._warn_of_whole_table({one.label for one in used}, "score")
        return self._apply(scope.table, given["offset"], {}, unseen, ~counted), vectors

    def scope_of(self, data: Any) -> Scope:
        """In which the model's expressions are worked out on a whole table."""
        return self._scope(Table(data, 0, HeaderHints(names=self.columns)))

    def groups_of(self, data: Any) -> Labels:
        """The group of every new row. A row that lacks any of its keys has none."""
        if not self.key_names:
            raise InputError(
                "by was an array, so the groups of new rows are unknown: make it a column, and give its name",
                "new",
            )
        table = Table(data, 0, HeaderHints(names=self.columns))
        if absent := [name for name in self.key_names if name not in table.names]:
            raise InputError(f"new must have the column {absent[0]!r}, which gives each row's group", "new")
        keys = named_keys(table, self.model.keys)
        return combined("new", [in_order(name, key) for name, key in keys.items()])

    def along(self, variable: str, at: Mapping[str, Any], offset: float | None) -> NewRows:
        """Two rows, with one of `numbers` at 0 and at 1, and the other columns as in `at`."""
        variables = self.model.formula.variables
        own = set(variables[variable].columns.values())
        others = [one for name, one in variables.items() if name != variable]
        if offset is None or "offset" in self.model.arrays:
            others += self.model.offsets()
        for one in others:
            if shared := own.intersection(one.columns.values()):
                raise InputError(
                    f"the model is not linear in {variable}, as {one.label} also uses {min(shared)}", "dose"
                )
            if absent := [name for name in one.columns.values() if name not in map(normal_name, at)]:
                raise InputError(f"at must give a value for {absent[0]!r}", "at")
        table = Table({**{name: [value] * 2 for name, value in at.items()}, "": [0, 1]})
        ends = Result(Columns(np.array([[0.0], [1.0]])), np.zeros(2, bool), 0)
        rows = self._apply(table, offset, {variable: ends})
        numbers: list[Any] = [rows.X.sum(), 0 if rows.offset is None else rows.offset.sum()]
        if rows.missing.any() or not np.isfinite(numbers).all():
            raise InputError("at must give finite values to the model's variables and offset", "at")
        return rows

    def _apply(
        self,
        table: Table,
        offset: Any,
        fixed: Mapping[str, Result],
        unseen: str = "raise",
        skipped: Flags | None = None,
    ) -> NewRows:
        excused = np.bool_(unseen == "nan") if skipped is None else skipped | (unseen == "nan")
        scope, start = replace(self._scope(table), excused=excused), table.start
        variables = {
            name: fixed.get(name)
            or evaluate(one, scope, as_factor=isinstance(self.codings[name], FactorCoding))
            for name, one in self.model.formula.variables.items()
        }
        keys = {one.label: key_of(one, scope) for one in self.model.formula.absorbed}
        offsets = self._offsets(offset, scope)
        own_offsets = self.model.offsets() if offset is None or "offset" in self.model.arrays else ()
        used = {*variables, *keys, *(one.label for one in own_offsets)}
        self._warn_of_whole_table(used - fixed.keys(), "predictions")
        missing = np.zeros(table.n_rows, bool) if skipped is None else skipped.copy()
        for result in (*variables.values(), *offsets, *(result for _, result in keys.values())):
            missing |= result.missing
        labels = {name: labels for name, (labels, _) in keys.items()}
        if unseen == "nan":
            complete = np.flatnonzero(~missing)
            for rows in self._unseen(variables, complete).values():
                missing[complete[rows]] = True
            missing[unseen_rows(self.model.formula, self.effects, labels, scope, complete)] = True
        kept = np.flatnonzero(~missing)
        if unseen == "base":
            matrix = self._matrix_at_base(variables, kept, kept + start)
        else:
            matrix = self._matrix(self._encoded(variables, kept, kept + start), kept.size)
        with np.errstate(invalid="ignore"):
            total = np.where(missing, np.nan, sum(map(vector, offsets))) if offsets else None
        codes = levels_of_rows(self.model.formula, self.effects, labels, scope, kept)
        return NewRows(
            _with_missing_rows(matrix, missing) if missing.any() else matrix, total, missing, codes
        )

    def _warn_of_whole_table(self, labels: Collection[str], affected: str) -> None:
        for label in self.whole_table:
            if label in labels:
                warn(
                    f"{label} depends on the other rows, and was worked out afresh from the new ones, so the "
                    f"{affected} may not be the fitted model's; use center() or scale(), or make it a column"
                )

    def _unseen(self, variables: Mapping[str, Result], rows: Any) -> dict[str, Flags]:
        """For each factor that has any among these rows, which of them have a level that it has not seen."""
        found = {
            name: coding.unseen(value.take(rows), name)
            for name, coding in self.codings.items()
            if isinstance(coding, FactorCoding) and isinstance(value := variables[name].value, Factor)
        }
        return {name: unseen for name, unseen in found.items() if unseen.any()}

    def _matrix_at_base(self, variables: Mapping[str, Result], rows: Any, positions: Any) -> Any:
        """An unseen level counts as the reference, but in a penalized term as 0, to which all are shrunk."""
        unseen = self._unseen(variables, rows)
        weights = self.term_weights or [0] * len(self.terms)
        penalized = [term for term, weight in zip(self.terms, weights, strict=True) if weight]
        free = {name for term in set(self.terms).difference(penalized) for name in term.variables}
        data = self._encoded(
            {name: one for name, one in variables.items() if name not in unseen}, rows, positions
        )
        for name, is_unseen in unseen.items():
            coding, seen = self.codings[name], ~is_unseen
            assert isinstance(coding, FactorCoding)
            if coding.base is None and name in free:
                row = int(positions[is_unseen.argmax()])
                raise InputError(
                    f"{name}[{row}] is a level that the model has not seen, and its contrasts have no "
                    'reference level for unseen="base": use unseen="nan"',
                    "unseen",
                    row,
                )
            data[name] = np.full(rows.size, coding.base or 0)
            data[name][seen] = self._encoded({name: variables[name]}, rows[seen], positions[seen])[name]
        matrix = self._matrix(data, rows.size)
        for term in penalized:
            for name in unseen.keys() & term.variables:
                clear(matrix, unseen[name], term.columns)
        return matrix

    def _scope(self, table: Table) -> Scope:
        return Scope(table, self.model.context, dict(self.states), self.types or {})

    def _offsets(self, given: Any, scope: Scope) -> list[Result]:
        was_array = "offset" in self.model.arrays
        if given is None and was_array:
            raise InputError(
                "the model was fitted with an offset array: give offset, or 0 for none", "offset"
            )
        own = [one_column(one, scope) for one in self.model.offsets()] if given is None or was_array else []
        if isinstance(given, str):
            expression = parse_expression(given, scope.table.names, "offset", None)
            return [*own, one_column(expression, scope)]
        return own if given is None else [*own, array(given, "offset", scope.table)]

    def _encoded(self, variables: Mapping[str, Result], chosen: Any, positions: Any) -> dict[str, Any]:
        data: dict[str, Any] = {}
        for name, result in variables.items():
            value, coding = result.value.take(chosen), self.codings[name]
            if isinstance(value, Factor) and isinstance(coding, FactorCoding):
                data[name] = coding.positions(value, name, positions)
            elif isinstance(value, Columns) and coding == NumberCoding(value.labels, value.spans_intercept):
                data[name] = value.values
            else:
                raise InputError(f"{name} does not give the columns that the model was fitted with", "data")
        return data

    def _matrix(self, data: Mapping[str, Any], n_rows: int, coded: bool = False) -> Any:
        check_cells(self.model, n_rows, self.layout.slots if self.sparse else len(self.names))
        return (assemble_coded if coded else assemble)(self.layout, self.codings, data, n_rows, self.sparse)


def _refuse(name: str, rule: str, values: Any, bad: Any, positions: Any) -> None:
    if bad.any():
        at = bad.argmax()
        raise InputError(
            f"{name} {rule}: {name}[{positions[at]}] is {values[at]:g}", "data", int(positions[at])
        )


def _with_missing_rows(matrix: Any, missing: Flags) -> Any:
    """A sparse row gets a single NaN, which is enough to make its product NaN."""
    shape = (missing.size, matrix.shape[1])
    if isinstance(matrix, np.ndarray):
        full = np.full(shape, np.nan)
        full[~missing] = matrix
        return full
    gap = scipy.sparse.csr_array(np.where(np.arange(shape[1]) == 0, np.nan, 0)[None, :])
    order = np.where(missing, matrix.shape[0], np.cumsum(~missing) - 1)
    return scipy.sparse.vstack([matrix, gap], format="csr")[order]
