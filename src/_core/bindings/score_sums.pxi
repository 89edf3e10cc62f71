# The sums of one block's scores, for a sandwich covariance.
from libc.stdint cimport int64_t
from libc.string cimport memset

cimport numpy as cnp

from glmcore._core.base cimport ABORTED, Interrupt, Listener
from glmcore._core.design cimport Data, design_width
from glmcore._core.kernel cimport ScoreSums, Scratch, current_kernel, measure_root, take_score_buffers
from glmcore._core.passes cimport take_scratch

import numpy as np


cdef int run_score_sums(const Data* data, ModelHandle handle, coef, root, leverage,
                        ScoreSums* sums) except -1:
    cdef Scratch scratch
    cdef Workspace workspace = Workspace.__new__(Workspace)
    cdef Relay relay = Relay.__new__(Relay)
    cdef Interrupt interrupt = relay.interrupt()
    cdef int64_t width = design_width(&data.design)
    cdef int allocated, status
    sums.coef = read_doubles(coef, width)
    sums.root = read_doubles(root, width * width)
    sums.leverage = read_doubles(leverage, data.design.rows)
    for allocated in range(2):
        take_scratch(&workspace.arena, &data.design, &scratch)
        take_score_buffers(&workspace.arena, width, sums)
        if not allocated:
            workspace.allocate()
    scratch.listener = Listener(&interrupt, True, 0)
    with nogil:
        if sums.exact != NULL:
            measure_root(width, sums)
        status = current_kernel().sum_scores(&handle.model, data, &scratch, sums)
    if status == ABORTED:
        raise_aborted(handle, relay)
    if status:
        raise ValueError("the design points outside itself")
    return 0


def row_meat(block, bint intercept, ModelHandle handle not None, coef not None, root not None, leverage,
             double power, bint whitens):
    """The `meat`, whole, with the `exact` and `noise` of `ScoreSums`. Without leverages those two are 0."""
    cdef Data data
    cdef ScoreSums sums
    read_data(block, intercept, 0, &data)
    cdef int64_t r, j, width = design_width(&data.design)
    cdef cnp.ndarray meat = np.zeros((width, width + 1)), exact = np.zeros(width)
    memset(&sums, 0, sizeof(ScoreSums))
    sums.meat = <double*>cnp.PyArray_DATA(meat)
    sums.exact = <double*>cnp.PyArray_DATA(exact)
    sums.power = power
    sums.whitens = whitens
    sums.wants_noise = leverage is not None
    run_score_sums(&data, handle, coef, root, leverage, &sums)
    for r in range(width):
        for j in range(r):
            sums.meat[j * (width + 1) + r] = sums.meat[r * (width + 1) + j]
    return meat[:, :width].copy(), exact, sums.noise


def cluster_totals(block, bint intercept, ModelHandle handle not None, coef not None,
                   cnp.ndarray codes not None, Py_ssize_t clusters):
    """A row for each cluster: the total of its rows' scores."""
    cdef Data data
    cdef ScoreSums sums
    read_data(block, intercept, 0, &data)
    cdef cnp.ndarray totals = np.zeros((clusters, design_width(&data.design)))
    memset(&sums, 0, sizeof(ScoreSums))
    sums.totals = <double*>cnp.PyArray_DATA(totals)
    sums.codes = read_positions(codes, data.design.rows)
    sums.clusters = clusters
    run_score_sums(&data, handle, coef, None, None, &sums)
    return totals


def cluster_traces(block, bint intercept, ModelHandle handle not None, coef not None, root not None,
                   cnp.ndarray codes not None, Py_ssize_t clusters):
    """The `traces` of `ScoreSums`."""
    cdef Data data
    cdef ScoreSums sums
    read_data(block, intercept, 0, &data)
    cdef int64_t width = design_width(&data.design)
    cdef cnp.ndarray traces = np.zeros(clusters), cov = covariance(root, 1)
    memset(&sums, 0, sizeof(ScoreSums))
    sums.traces = <double*>cnp.PyArray_DATA(traces)
    sums.cov = read_doubles(cov, width * width)
    sums.codes = read_positions(codes, data.design.rows)
    sums.clusters = clusters
    run_score_sums(&data, handle, coef, root, None, &sums)
    return traces


def score_noise(block, bint intercept, ModelHandle handle not None, coef not None, leverage):
    """The `noise` of `ScoreSums`, or without leverages its `most_noise`."""
    cdef Data data
    cdef ScoreSums sums
    read_data(block, intercept, 0, &data)
    memset(&sums, 0, sizeof(ScoreSums))
    sums.wants_noise = True
    run_score_sums(&data, handle, coef, None, leverage, &sums)
    return sums.most_noise if leverage is None else sums.noise
