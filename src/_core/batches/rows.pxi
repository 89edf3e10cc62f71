# Single rows of a worker's fit.
from libc.stdint cimport int64_t

from glmcore._core.kernel cimport read_element


cdef const double* design_row(Worker* worker, int64_t row) noexcept nogil:
    """With the intercept. It lasts until the next call."""
    cdef bint intercept = worker.data.design.intercept
    if intercept:
        worker.kept.row[0] = 1
    worker.arrays.kernel.read_row(&worker.data.design, row, worker.kept.row + intercept)
    return worker.kept.row


cdef double row_information(const Worker* worker, int64_t row) noexcept nogil:
    """Once the rows have been evaluated, with their leverages."""
    cdef double weight = read_element(worker.arrays.kernel, &worker.data.weights, row, 1)
    cdef double trials = read_element(worker.arrays.kernel, &worker.data.trials, row, 1)
    return weight * trials * worker.kept.fisher[row] if weight != 0 and trials != 0 else 0
