"""All the code that touches rows. The build compiles it once for each instruction set, so that the plain
loops of the formulas are vectorized as widely as the primitives that they call."""
from cpython.pycapsule cimport PyCapsule_New
from libc.stdint cimport int64_t

cimport glmcore._core.simd as simd
from glmcore._core.base cimport *
from glmcore._core.design cimport *
from glmcore._core.kernel cimport *
from glmcore._core.model cimport *

include "kernel/stirling.pxi"
include "kernel/links.pxi"
include "kernel/families.pxi"
include "kernel/rows.pxi"
include "kernel/dense.pxi"
include "kernel/sparse.pxi"
include "kernel/coded.pxi"
include "kernel/coded_products.pxi"
include "kernel/blocks.pxi"
include "kernel/storages.pxi"
include "kernel/products.pxi"
include "kernel/chosen.pxi"
include "kernel/score_in_place.pxi"
include "kernel/survey.pxi"
include "kernel/candidates.pxi"
include "kernel/basis.pxi"
include "kernel/absent_rows.pxi"
include "kernel/candidate_frame.pxi"
include "kernel/absorbed.pxi"
include "kernel/tasks.pxi"
include "kernel/jeffreys.pxi"
include "kernel/theta.pxi"
include "kernel/walk.pxi"
include "kernel/row_values.pxi"
include "kernel/score_sums.pxi"
include "kernel/responses.pxi"
include "kernel/scan_passes.pxi"
include "kernel/lane_rows.pxi"
include "kernel/lane_passes.pxi"
include "kernel/lane_ties.pxi"
include "kernel/lane_theta.pxi"
include "kernel/long_vectors.pxi"


cdef void read(int64_t count, const char* source, int kind, int64_t stride, double* out) noexcept nogil:
    simd.pack_column(count, source, kind, stride, 0, 1, out)


cdef Kernel KERNEL = Kernel(
    &LINKS[0], &FAMILIES[0], summarize, choose_frame, pack_all, row_values, sum_scores, read, read_row,
    scale_column, cross_rows, simd.precise_cholesky, sweep_responses,
    LaneKernel(load_lanes, sweep_lanes, regress_lanes, sweep_lane_theta, invert_lanes, conclude_lanes,
               find_ties, set_aside, find_null_vector, find_push),
    load_candidate,
    CandidateKernel(list_candidate, hold_candidate, add_basis_gram, transform_basis, project_extras,
                    cross_listed, cross_candidates, sum_absent, refit_extras),
    ScanKernel(sweep_thin, sum_derivatives, shift_and_regress, combine, add_dots),
    CellKernel(simd.take_groups, simd.schur_product, simd.centre_groups),
    VectorKernel(long_dot, add_long, add_long_pair, rotate_long))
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
    elif name == "digamma_rest":
        simd.digamma_rest(n, x, x, excess)
    elif name == "trigamma_rest":
        simd.digamma_rest(n, x, excess, x)
    elif name == "mills":
        simd.mills(n, x, x)
    elif name == "arccot":
        simd.arccot(n, x, x)
    else:
        raise ValueError(name)
    return x[0]
