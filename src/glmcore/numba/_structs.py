"""Version 2 of glmcore.h as numba sees it. Code that numba has cached is a client like any other: it was
built against these layouts and names, and goes on working with later releases."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from glmcore._base.optional import require
from glmcore._core import capi

numba = require("numba", "numba")
types = require("numba.core.types", "numba")
extending = require("numba.extending", "numba")

VERSION = 2


def _struct(*runs: tuple[Any, str]) -> "np.dtype[Any]":
    return np.dtype([(name, kind) for kind, names in runs for name in names.split()], align=True)


DATA = _struct(
    (np.int64, "size rows columns x row_stride column_stride x_type y y_stride y_type"),
    (np.int64, "trials trials_stride trials_type weights weights_stride weights_type"),
    (np.int64, "offset offset_stride offset_type cluster cluster_stride cluster_type"),
)
# The C struct comes first, and the two names follow it, as they did in version 1. A fit's own copy also holds
# what version 2 added to the result, since cached code builds a `Result` from the fields that it had then.
# Any penalty weights fill further records of the array. The type must differ from every earlier one, or code
# that was cached for those would run, and ignore what it does not know.
OPTIONS = _struct(
    (np.int64, "size family"),
    (np.float64, "family_parameter"),
    (np.int64, "link"),
    (np.float64, "link_power"),
    (np.int64, "custom_family custom_link intercept method min_norm firth"),
    (np.float64, "dispersion tol eps"),
    (np.int64, "maxit start"),
    (np.float64, "alpha l1_ratio"),
    (np.int64, "penalty_weights standardize covariance clusters want_loglik cox_reid"),
    (np.float64, "prior_mean prior_variance"),
    ("S32", "family_name link_name"),
    (np.int64, "takes_theta has_penalty_weights penalty_columns"),
    (np.float64, "loglik log_det least_variance"),
    (np.int64, "used_penalty fingerprint"),
)
NAME_SIZE = OPTIONS["family_name"].itemsize
assert OPTIONS.fields is not None
OPTIONS_SIZE = FAMILY_NAME = OPTIONS.fields["family_name"][1]
LINK_NAME = FAMILY_NAME + NAME_SIZE
RECORD_SIZE = OPTIONS.itemsize
RESULT = _struct(
    (np.int64, "size width coef se flags cov factor"),
    (np.int64, "status bad_row n_obs rank n_iter used_qr used_firth has_offset"),
    (np.float64, "deviance pearson_chi2 dispersion theta loglik log_det"),
    (np.int64, "used_penalty fingerprint"),
    (np.float64, "least_variance"),
)
BATCH = _struct(
    (np.int64, "size fits first x_step y_step trials_step weights_step offset_step start_step theta"),
)
BATCH_RESULT = _struct(
    (np.int64, "size width status coef se flags cov bad_row n_obs rank n_iter used_firth"),
    (np.int64, "deviance dispersion theta loglik log_det shortcut_fits"),
)
ROWS = _struct(
    (np.int64, "size linear_predictor se_linear_predictor mean se_mean"),
    (np.int64, "deviance_residual pearson_residual leverage bad_row"),
)
# In place of a number of fits, for an argument that all of a batch's share.
SHARED = -1
_TYPE_CODES = {
    "float64": 0,
    "float32": 1,
    "int8": 2,
    "uint8": 3,
    "bool": 3,
    "int16": 4,
    "int32": 5,
    "int64": 6,
}


def _external(name: str, signature: Any) -> Any:
    """Called by name, since an address in the compiled code would keep it out of the cache."""
    require("llvmlite.binding", "numba").add_symbol(name, capi.addresses[name])
    return types.ExternalFunction(name, signature)


_word = types.uintp
workspace_size = _external("glmcore_workspace_size", types.intp(_word, types.int64, types.int64))
fit = _external("glmcore_fit", types.intc(_word, _word, _word, _word, types.intp))
predict = _external("glmcore_predict", types.intc(_word, _word, _word, _word, _word, types.intp))
batch_workspace_size = _external("glmcore_batch_workspace_size", types.intp(_word, _word))
fit_batch = _external("glmcore_fit_batch", types.intc(_word, _word, _word, _word, types.intp))
_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """numba links by name, and cached code brings its own copies of these functions, for its own layouts."""
    function.__qualname__ += f"_of_version_{VERSION}"
    dispatcher: _Function = numba.njit(nogil=True)(function)
    return dispatcher


def _keep(context: Any, values: Any) -> Any:
    """Does nothing, but numba frees an array after its last use, even if its address lives on. One
    of its records counts as no more than an address."""
    return types.none(values), lambda context, *_: context.get_dummy_value()


keep = extending.intrinsic(_keep)


def _type_code(array: Any, dimensions: tuple[int, ...]) -> int:
    if not (isinstance(array, types.Array) and array.ndim in dimensions and str(array.dtype) in _TYPE_CODES):
        shape = {(1,): "vector", (1, 2): "matrix or vector"}.get(dimensions, "matrix or stack of matrices")
        raise numba.TypingError(f"glmcore needs a {shape} of one of {', '.join(_TYPE_CODES)}, not {array}")
    return _TYPE_CODES[str(array.dtype)]


def matrix(X: Any) -> Any:
    """Rows, columns, address, both strides and type."""
    raise TypeError("for compiled code only")


def vector(values: Any, rows: Any) -> Any:
    """Whether the length fits, address, stride and type."""
    raise TypeError("for compiled code only")


def as_start(values: Any) -> Any:
    """A vector as contiguous doubles."""
    raise TypeError("for compiled code only")


def vectors(values: Any, rows: Any) -> Any:
    """A batch's vector, or one for each fit: their number or else SHARED, the bytes between them, and what
    `vector` gives for the first."""
    raise TypeError("for compiled code only")


def matrices(X: Any) -> Any:
    """The same for a batch's design, with what `matrix` gives."""
    raise TypeError("for compiled code only")


def as_starts(values: Any) -> Any:
    """A batch's vector or vectors: their number or else SHARED, and a contiguous matrix of doubles."""
    raise TypeError("for compiled code only")


def _matrix(X: Any) -> Any:
    code = _type_code(X, (1, 2))
    if X.ndim == 1:
        return lambda X: (len(X), 1, np.intp(X.ctypes.data), X.strides[0], 0, code)
    return lambda X: (len(X), X.shape[1], np.intp(X.ctypes.data), X.strides[0], X.strides[1], code)


def _vector(values: Any, rows: Any) -> Any:
    if isinstance(values, types.NoneType | types.Omitted):
        return lambda values, rows: (True, 0, 0, 0)
    code = _type_code(values, (1,))
    return lambda values, rows: (len(values) == rows, np.intp(values.ctypes.data), values.strides[0], code)


def _as_start(values: Any) -> Any:
    _type_code(values, (1,))
    return lambda values: values.astype(np.float64)


def _vectors(values: Any, rows: Any) -> Any:
    if isinstance(values, types.NoneType | types.Omitted) or getattr(values, "ndim", 1) == 1:
        return lambda values, rows: (SHARED, 0, vector(values, rows))
    code = _type_code(values, (1, 2))
    return lambda values, rows: (
        len(values),
        values.strides[0],
        (values.shape[1] == rows, np.intp(values.ctypes.data), values.strides[1], code),
    )


def _matrices(X: Any) -> Any:
    code = _type_code(X, (2, 3))
    if X.ndim == 2:
        return lambda X: (SHARED, 0, matrix(X))
    return lambda X: (
        len(X),
        X.strides[0],
        (X.shape[1], X.shape[2], np.intp(X.ctypes.data), X.strides[1], X.strides[2], code),
    )


def _as_starts(values: Any) -> Any:
    _type_code(values, (1, 2))
    if values.ndim == 1:
        return lambda values: (SHARED, as_start(values).reshape(1, len(values)))
    return lambda values: (len(values), np.ascontiguousarray(values.astype(np.float64)))


# Not strict, which would hold the lambdas to these functions' annotations.
extending.overload(matrix, strict=False)(_matrix)
extending.overload(vector, strict=False)(_vector)
extending.overload(as_start, strict=False)(_as_start)
extending.overload(vectors, strict=False)(_vectors)
extending.overload(matrices, strict=False)(_matrices)
extending.overload(as_starts, strict=False)(_as_starts)
