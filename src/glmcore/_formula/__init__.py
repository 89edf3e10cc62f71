"""A formula and a table to a design. Importing this package needs the `formula` extra.

build_design(formula, data, *, trials, weights, frequencies, offset, by, trusted=False, context=None, ...)
    `data` is a pandas, polars or Arrow table, a dict of columns or a path. Each of the rows' vectors is a
    column, an expression, a number or an array; `by` is a column, a list of them, an array or a data frame.
    Returns a `FormulaRows`: `X` (float64 or CSR, without ones), `stored` (the same, perhaps as codes), `y`,
    the vectors, `block()`, `keys`, `groups`, `rows` (the positions kept), `n_dropped`, `spec`, and `codes`
    (the rows' levels in each of the spec's absorbed `effects`). `penalized=True` lays the terms out for a
    penalty, with the dict `penalty_weights`.
learn_spec(formula, source, *, ...the same, without arrays) -> Spec
    `source` is `Chunks`, a Dask data frame, a list of tables or a function that returns an iterator of
    them. Then `spec.design(chunk, start)` is each chunk's `FormulaRows`; it may have no rows.
Spec
    `formula`, `response`, `response_levels` (failure and success of a text response, else None),
    `intercept`, `names` (of X), `terms`, `levels`, `columns` (those that a fit reads), `given` (the text
    of the vectors and by), `sparse`, `n_rows`, `n_dropped`. It can be pickled.
    `apply(new, *, offset=None, unseen="raise")` gives `NewRows`: `X`, `offset` and `missing`, for every row.
    `groups_of(new)` gives every row's label in the columns `key_names`, which `by` named.
    `along(variable, at, offset)` gives the two rows between which one of `numbers` goes from 0 to 1.
Term
    `name`, `variables`, `columns` (a range over X) and `marginal` (inside an interaction).
spec_to_json(spec), spec_from_json(document)
    Plain JSON values. The model file that holds them carries the version.
check_formula(formula, columns), check_expression(text, columns, argument)
    The check that `trusted=False` makes, without the data.
column_at(data, column, rows, argument)
    A column or array at the kept rows, such as the clusters of a covariance.
snapshot(data, header)
    The table read or collected once, and safe from later edits.

Text from the command line, a file or a page is untrusted. With `trusted=True` a formula may run any Python,
and looks up other names in `context`, the caller's variables. Every fault is an `InputError`.
"""

from glmcore._base.optional import require

require("formulaic", "formula")
require("glmcore._io", "formula")

from glmcore._formula.building import build_design, check_expression, check_formula, learn_spec  # noqa: E402
from glmcore._formula.coding import Term  # noqa: E402
from glmcore._formula.documents import spec_from_json, spec_to_json  # noqa: E402
from glmcore._formula.spec import FormulaRows, NewRows, Spec  # noqa: E402
from glmcore._formula.tables import column_at, snapshot  # noqa: E402

__all__ = [
    "FormulaRows",
    "NewRows",
    "Spec",
    "Term",
    "build_design",
    "check_expression",
    "check_formula",
    "column_at",
    "learn_spec",
    "snapshot",
    "spec_from_json",
    "spec_to_json",
]
