"""All the code that touches rows. The build compiles it once for each instruction set, so that the plain
loops of the formulas are vectorized as widely as the primitives that they call."""
from cpython.pycapsule cimport PyCapsule_New
from libc.float cimport DBL_MAX
from libc.math cimport (
    INFINITY, M_1_PI, M_LN2, M_PI, NAN, exp, expm1, fabs, fmax, fmin, isfinite, log, log1p, pow, sqrt, tan)
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

cimport glmcore._core.simd as simd
from glmcore._core.lapack cimport stack_rows
from glmcore._core.records cimport *
from glmcore._core.simd cimport Lookahead
from glmcore._core.watch cimport interrupted

include "links.pxi"
include "stirling.pxi"
include "families.pxi"
include "rows.pxi"
include "survey.pxi"
include "tasks.pxi"
include "rowstats.pxi"


cdef void read(int64_t count, const char* source, int kind, int64_t stride, double centre, double scale,
               double* out) noexcept nogil:
    simd.pack_column(count, source, kind, stride, centre, scale, out)


cdef void transposed_product(int64_t count, int64_t width, const double** columns, const double* values,
                             double* out) noexcept nogil:
    cdef Lookahead nothing = Lookahead(NULL, NULL)
    simd.transposed_product(count, width, columns, values, out, &nothing)


cdef Kernel KERNEL = Kernel(
    LINKS, FAMILIES, summarize, choose_frame, pack_all, row_values, read, transposed_product)
table = PyCapsule_New(&KERNEL, "glmcore kernel", NULL)


def elementary(str name, double[::1] x, double[::1] excess):
    """Apply a vector function in place, for the tests of its accuracy."""
    cdef int64_t n = x.shape[0]
    if n == 0 or n % 8 or excess.shape[0] != n:
        raise ValueError("the arrays must share a length that is a multiple of 8")
    if name == "exp":
        simd.exp(n, &x[0], &x[0])
    elif name == "expm1":
        simd.expm1(n, &x[0], &x[0])
    elif name == "log":
        simd.log(n, &x[0], &x[0])
    elif name == "log_ratio":
        simd.log_ratio(n, &x[0], &excess[0], &x[0])
    elif name == "log_gap":
        simd.log_gap(n, &x[0], &excess[0], &x[0])
    elif name == "mills":
        simd.mills(n, &x[0], &x[0])
    elif name == "arccot":
        simd.arccot(n, &x[0], &x[0])
    else:
        raise ValueError(name)
