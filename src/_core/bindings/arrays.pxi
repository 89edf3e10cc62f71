# NumPy and SciPy arrays as the core's records.
from libc.stdint cimport int64_t
from libc.string cimport memcpy

cimport numpy as cnp

from glmcore._core.design cimport (
    KIND_FLOAT32, KIND_FLOAT64, KIND_INT8, KIND_INT16, KIND_INT32, KIND_INT64, KIND_UINT8, Design, Vector,
    store_csr, store_dense)


cdef cnp.ndarray empty(Py_ssize_t rows, Py_ssize_t columns, int typenum):
    """One-dimensional if `columns` is negative."""
    cdef cnp.npy_intp shape[2]
    shape[0] = rows
    shape[1] = columns
    return cnp.PyArray_EMPTY(1 + (columns >= 0), shape, typenum, False)


cdef inline cnp.ndarray frozen(cnp.ndarray array):
    cnp.PyArray_CLEARFLAGS(array, cnp.NPY_ARRAY_WRITEABLE)
    return array


cdef cnp.ndarray copy_out(const double* values, int64_t rows, int64_t columns):
    cdef cnp.ndarray copy = empty(rows, columns, cnp.NPY_DOUBLE)
    memcpy(cnp.PyArray_DATA(copy), values, cnp.PyArray_NBYTES(copy))
    return frozen(copy)


cdef int readable_kind(cnp.ndarray array) noexcept:
    """-1 for none."""
    cdef int typenum = cnp.PyArray_TYPE(array), size = cnp.PyArray_ITEMSIZE(array)
    if not cnp.PyArray_ISBYTESWAPPED(array):
        # On Windows and Apple silicon a long double is a double, and NumPy calls the two types equal.
        if typenum in (cnp.NPY_DOUBLE, cnp.NPY_FLOAT) or (typenum == cnp.NPY_LONGDOUBLE and size == 8):
            return KIND_FLOAT64 if size == 8 else KIND_FLOAT32
        if typenum in (cnp.NPY_BOOL, cnp.NPY_UBYTE):
            return KIND_UINT8
        if cnp.PyTypeNum_ISSIGNED(typenum):
            return (KIND_INT8 if size == 1 else KIND_INT16 if size == 2 else KIND_INT32 if size == 4
                    else KIND_INT64)
    return -1


cdef int kind_of(cnp.ndarray array) except -1:
    cdef int kind = readable_kind(array)
    if kind < 0:
        raise TypeError(f"the core cannot read {array.dtype}")
    return kind


cdef const double* read_doubles(object array, Py_ssize_t size) except? NULL:
    """Contiguous doubles, as many as `size` unless that is negative; null for None."""
    if array is None:
        return NULL
    cdef cnp.ndarray values = <cnp.ndarray?>array
    if (kind_of(values) != KIND_FLOAT64 or not cnp.PyArray_ISCARRAY_RO(values)
            or 0 <= size != cnp.PyArray_SIZE(values)):
        raise ValueError(f"expected {size} contiguous doubles")
    return <const double*>cnp.PyArray_DATA(values)


cdef int read_vector(object array, Py_ssize_t rows, int batch_axes, Vector* vector) except -1:
    vector.data = NULL
    vector.stride = vector.kind = 0
    if array is None:
        return 0
    cdef cnp.ndarray values = <cnp.ndarray?>array
    if cnp.PyArray_NDIM(values) != batch_axes + 1 or cnp.PyArray_DIM(values, batch_axes) != rows:
        raise ValueError(f"expected {rows} rows")
    vector.data = cnp.PyArray_BYTES(values)
    vector.stride = cnp.PyArray_STRIDE(values, batch_axes)
    vector.kind = kind_of(values)
    return 0


cdef int read_csr(object matrix, Design* design) except -1:
    cdef cnp.ndarray values = matrix.data, indices = matrix.indices, starts = matrix.indptr
    design.rows, design.columns = matrix.shape
    if (matrix.format != "csr" or kind_of(values) not in (KIND_FLOAT64, KIND_FLOAT32)
            or kind_of(indices) not in (KIND_INT32, KIND_INT64) or kind_of(starts) != kind_of(indices)
            or cnp.PyArray_SIZE(starts) != design.rows + 1 or not cnp.PyArray_ISCARRAY_RO(values)
            or not cnp.PyArray_ISCARRAY_RO(indices) or not cnp.PyArray_ISCARRAY_RO(starts)):
        raise ValueError("expected a contiguous CSR matrix of floats")
    store_csr(design, cnp.PyArray_DATA(values), kind_of(values), cnp.PyArray_DATA(starts),
              cnp.PyArray_DATA(indices), kind_of(indices) == KIND_INT64,
              min(cnp.PyArray_SIZE(values), cnp.PyArray_SIZE(indices)))
    return 0


cdef int read_dense(cnp.ndarray matrix, int batch_axes, Design* design) except -1:
    if cnp.PyArray_NDIM(matrix) != batch_axes + 2:
        raise ValueError("expected a matrix")
    design.rows = cnp.PyArray_DIM(matrix, batch_axes)
    design.columns = cnp.PyArray_DIM(matrix, batch_axes + 1)
    store_dense(design, cnp.PyArray_DATA(matrix), kind_of(matrix), cnp.PyArray_STRIDE(matrix, batch_axes),
                cnp.PyArray_STRIDE(matrix, batch_axes + 1))
    return 0
