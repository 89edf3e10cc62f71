cimport numpy as cnp

from glmcore._core.callbacks cimport Relay
from glmcore._core.custom cimport CustomFamily, CustomLink
from glmcore._core.records cimport Arena, Data, Model, Policy, Vector


cdef class ModelHandle:
    cdef Model model
    cdef CustomFamily custom_family
    cdef CustomLink custom_link
    cdef readonly Relay relay
    cdef readonly bint is_possible  # the link gives some mean that the family allows

cdef class Settings:
    cdef Policy policy
    cdef object start, held, monitor, error

cdef class Workspace:
    cdef Arena arena
    cdef int allocate(self) except -1


cdef int readable_kind(cnp.ndarray array) noexcept
cdef int kind_of(cnp.ndarray array) except -1
cdef int read_vector(object array, Py_ssize_t rows, int batch_axes, Vector* vector) except -1
cdef int read_data(object block, bint intercept, int batch_axes, Data* data) except -1
cdef const double* read_doubles(object array, Py_ssize_t size) except? NULL
cdef cnp.ndarray empty(Py_ssize_t rows, Py_ssize_t columns, int typenum)
cdef int check_settings(Settings settings, Py_ssize_t width) except -1
cdef int raise_aborted(ModelHandle handle, Relay relay) except -1
