"""The C interface through ctypes, by way of client.c. Names that end in 2 are of version 2."""

import ctypes
import math
from ctypes import CFUNCTYPE, POINTER, addressof, c_char, c_double, c_int, c_int64, c_long, c_size_t, c_void_p
from types import SimpleNamespace

import numpy as np
from header import VERSION1, VERSION2

C = SimpleNamespace(**VERSION2.constants)
UNARY = CFUNCTYPE(c_int, c_void_p, c_int64, POINTER(c_double), POINTER(c_double))
BINARY = CFUNCTYPE(c_int, c_void_p, c_int64, POINTER(c_double), POINTER(c_double), POINTER(c_double))
READ = CFUNCTYPE(c_int, c_void_p, c_int64, c_void_p)
DFUN = CFUNCTYPE(None, c_long, c_long, POINTER(c_double), c_void_p, POINTER(c_int))
PREDICTIONS = ("linear_predictor", "se_linear_predictor", "mean", "se_mean")
ROW_RESULTS = ("deviance_residual", "pearson_residual", "leverage")

_RECORDS = [*[c_long] * 4, *[c_void_p] * 3, c_long]
_LAYOUT = [c_long, c_void_p, c_long, c_double, *[c_long] * 3, c_char]
SIGNATURES = {
    "message": [ctypes.c_char_p, c_int],
    "default_options": [c_int, c_void_p],
    "workspace_size": [c_size_t, c_void_p, c_int64, c_int64],
    "fit": [c_int, *[c_void_p] * 4, c_size_t],
    "fit_source": [c_int, *[c_void_p] * 4, c_size_t],
    "predict": [c_int, *[c_void_p] * 5, c_size_t],
    "batch_workspace_size": [c_size_t, c_void_p, c_void_p],
    "fit_batch": [c_int, *[c_void_p] * 4, c_size_t],
    "dmc_binomial_reg": [None, *_RECORDS, *_LAYOUT, *[c_void_p] * 6, *[c_double] * 3, c_long, c_void_p],
    "dmc_extr_reg": [None, *_RECORDS, *[c_void_p] * 5],
    "dmc_predict_reg": [None, *_RECORDS, *[c_void_p] * 4],
}


def raw(value):
    """What C gets for a value: the address of anything but a number."""
    if isinstance(value, np.ndarray):
        return value.ctypes.data
    if isinstance(value, Struct):
        return addressof(value.fields)
    if isinstance(value, ctypes._CFuncPtr):
        return ctypes.cast(value, c_void_p).value
    return value


class Struct:
    """Keeps alive what its fields point at, and gives those objects back."""

    HEADER = VERSION1

    def __init__(self, name, /, **values):
        vars(self).update(fields=self.HEADER.structs[f"glmcore_{name}"](), kept={})
        self.fields.size = ctypes.sizeof(self.fields)
        self.set(**values)

    def set(self, **values):
        for name, value in values.items():
            if isinstance(value, str):
                value = np.frombuffer(value.encode() + b"\0", np.uint8)
            self.kept[name] = value
            described = isinstance(getattr(self.fields, name), ctypes.Structure)
            setattr(self.fields, name, _describe(value) if described else raw(value))
        return self

    def __getattr__(self, name):
        kept = self.kept.get(name)
        return kept if isinstance(kept, np.ndarray) else getattr(self.fields, name)


class Struct2(Struct):
    HEADER = VERSION2


def _describe(array):
    if array is None:
        return ()
    return (array.ctypes.data, *array.strides, getattr(C, array.dtype.name.upper()))


def data(x, y=None, **vectors):
    return Struct("data", rows=len(x), columns=x.shape[1], x=x, y=y, **vectors)


def data2(x, y=None, **vectors):
    return Struct2("data", rows=len(x), columns=x.shape[1], x=x, y=y, **vectors)


def batch2(x, y, theta=None, **vectors):
    """An array with a leading axis has a part for each fit."""
    arrays = {"x": x, "y": y, **vectors}
    own = {name: array for name, array in arrays.items() if array.ndim == (3 if name == "x" else 2)}
    first = data2(**arrays | {name: array[0] for name, array in own.items()})
    steps = {f"{name}_step": array.strides[0] for name, array in own.items()}
    (fits,) = {len(array) for array in [*own.values(), theta] if array is not None}
    return Struct2("batch", fits=fits, first=first, theta=theta, **steps)


class Fence:
    """Hands out arrays of NaN's bytes, each between stretches that nothing may write to."""

    MARGIN = 256

    def __init__(self):
        self.blocks = []

    def array(self, count, dtype=np.float64):
        block = np.full(count * np.dtype(dtype).itemsize + 2 * self.MARGIN, 255, np.uint8)
        self.blocks.append(block)
        return block[self.MARGIN : -self.MARGIN].view(dtype)

    def check(self):
        for block in self.blocks:
            assert np.all(block[: self.MARGIN] == 255) and np.all(block[-self.MARGIN :] == 255)
        self.blocks.clear()


class Client:
    """`call` releases the GIL, and then checks the fence."""

    STRUCT = Struct

    def __init__(self, path, imports=True):
        self.path = path
        self.with_gil = ctypes.PyDLL(path)
        self.fence = Fence()
        if imports:
            self.with_gil.client_import()

    def call(self, name, *arguments):
        function = CFUNCTYPE(*SIGNATURES[name]).in_dll(self.with_gil, f"client_{name}")
        answer = function(*map(raw, arguments))
        self.fence.check()
        return answer

    def options(self, family=None, **values):
        options = self.STRUCT("options")
        assert self.call("default_options", options) == 0
        return options.set(**values, **{"family": family} if family else {})

    def room(self, options, rows, columns):
        """A result, a workspace and its size."""
        size, width = self.call("workspace_size", options, rows, columns), columns + options.intercept
        sizes = {"coef": width, "se": width, "cov": width**2, "factor": 2 * width**2}
        arrays = {name: self.fence.array(count) for name, count in sizes.items()}
        result = self.STRUCT("result", width=width, flags=self.fence.array(width, np.uint8), **arrays)
        return result, self.fence.array(size, np.uint8), size

    def _solve(self, name, options, rows_or_source, result, *workspace):
        assert self.call(name, options, rows_or_source, result, *workspace) == result.status
        return result

    def fit(self, options, rows):
        return self._solve("fit", options, rows, *self.room(options, rows.rows, rows.columns))

    def fit_source(self, options, read, most_rows, columns):
        """`read(first)` gives a chunk's `data`, None at the end, or a number to return."""
        latest = [None]

        def supply(context, first, out):
            chunk = latest[0] = read(first)
            if isinstance(chunk, Struct):
                ctypes.memmove(out, raw(chunk), ctypes.sizeof(chunk.fields))
            return chunk if isinstance(chunk, int) else 0

        source = self.STRUCT("source", most_rows=most_rows, columns=columns, read=READ(supply))
        return self._solve("fit_source", options, source, *self.room(options, most_rows, columns))

    def predict(self, options, rows, result, names=PREDICTIONS):
        _, *workspace = self.room(options, rows.rows, rows.columns)
        out = self.STRUCT("rows", **{name: self.fence.array(rows.rows) for name in names})
        return self.call("predict", options, rows, result, out, *workspace), out


class Client2(Client):
    STRUCT = Struct2

    def batch_room(self, options, batch):
        """A result with every output, a workspace and its size."""
        fits, width = batch.fits, batch.kept["first"].columns + options.intercept
        shapes = {"coef": (fits, width), "se": (fits, width), "cov": (fits, width, width)}
        shapes |= dict.fromkeys(("deviance", "dispersion", "theta", "loglik", "log_det"), (fits,))
        arrays = {name: self.fence.array(math.prod(shape)).reshape(shape) for name, shape in shapes.items()}
        for name in ("status", "bad_row", "n_obs", "rank", "n_iter", "used_firth"):
            arrays[name] = self.fence.array(fits, np.int64)
        arrays["flags"] = self.fence.array(fits * width, np.uint8).reshape(fits, width)
        size = self.call("batch_workspace_size", options, batch)
        return Struct2("batch_result", width=width, **arrays), self.fence.array(size, np.uint8), size

    def fit_batch(self, options, batch):
        result, *workspace = self.batch_room(options, batch)
        status = self.call("fit_batch", options, batch, result, *workspace)
        assert status == (C.CHECK_FITS if result.status.any() else C.OK)
        return result


def elementwise(function):
    """A NumPy function of one or two arrays as a C function on blocks."""

    def apply(context, count, *pointers):
        *given, out = (np.ctypeslib.as_array(pointer, (count,)) for pointer in pointers)
        with np.errstate(all="ignore"):
            out[:] = function(*given)
        return 0

    return (UNARY if function.__code__.co_argcount == 1 else BINARY)(apply)
