# A block of rows as the core's record, whichever way its design is stored.
cimport numpy as cnp

from glmcore._core.design cimport Data, shape_data


cdef int read_data(object block, bint intercept, int batch_axes, Data* data) except -1:
    """The block must outlive `data`."""
    X, y, trials, weights, offset, means, frequencies = block
    shape_data(data, 0, 0, intercept)
    if cnp.PyArray_Check(X):
        read_dense(<cnp.ndarray>X, batch_axes, &data.design)
    elif hasattr(X, "column_groups"):
        read_coded(X.column_groups, &data.design)
    else:
        read_csr(X, &data.design)
    read_vector(y, data.design.rows, batch_axes, &data.y)
    read_vector(trials, data.design.rows, batch_axes, &data.trials)
    read_vector(weights, data.design.rows, batch_axes, &data.weights)
    read_vector(offset, data.design.rows, batch_axes, &data.offset)
    read_vector(means, data.design.rows, batch_axes, &data.means)
    read_vector(frequencies, data.design.rows, batch_axes, &data.frequencies)
    return 0
