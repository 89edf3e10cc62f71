"""All the code that touches rows. The build compiles it once for each instruction set, so that the plain
loops of the formulas are vectorized as widely as the primitives that they call."""
from cpython.pycapsule cimport PyCapsule_New
from libc.float cimport DBL_MAX
from libc.math cimport (
    INFINITY, M_1_PI, M_LN2, M_PI, NAN, exp, expm1, fabs, fmax, fmin, isfinite, isnan, log, log1p, pow,
    sqrt, tan)
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

cimport glmcore._core.simd as simd
from glmcore._core.lapack cimport stack_rows
from glmcore._core.records cimport *
from glmcore._core.simd cimport LogisticSums, Lookahead
from glmcore._core.watch cimport interrupted

include "links.pxi"
include "stirling.pxi"
include "families.pxi"
include "rows.pxi"
include "sparse.pxi"
include "products.pxi"
include "direct.pxi"
include "survey.pxi"
include "candidates.pxi"
include "tasks.pxi"
include "rowstats.pxi"


cdef void read(int64_t count, const char* source, int kind, int64_t stride, double centre, double scale,
               double* out) noexcept nogil:
    simd.pack_column(count, source, kind, stride, centre, scale, out)


cdef Kernel KERNEL = Kernel(
    &LINKS[0], &FAMILIES[0], summarize, choose_frame, pack_all, row_values, read, frame_candidate, cross_rows)
table = PyCapsule_New(&KERNEL, "glmcore kernel", NULL)


def elementary(str name, double value, double difference=0):
    """One vector function at one point, for the tests of its accuracy."""
    cdef int64_t n = 8
    cdef double x[8]
    cdef double excess[8]
    fill(x, 0, n, value)
    fill(excess, 0, n, difference)
    if name == "exp":
        simd.exp(n, x, x)
    elif name == "expm1":
        simd.expm1(n, x, x)
    elif name == "log":
        simd.log(n, x, x)
    elif name == "log_ratio":
        simd.log_ratio(n, x, excess, x)
    elif name == "log_gap":
        simd.log_gap(n, x, excess, x)
    elif name == "mills":
        simd.mills(n, x, x)
    elif name == "arccot":
        simd.arccot(n, x, x)
    else:
        raise ValueError(name)
    return x[0]
