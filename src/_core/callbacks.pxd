from glmcore._core.custom cimport Binary, Function
from glmcore._core.records cimport Watch


cdef class Relay:
    cdef object error
    cdef object on_poll
    cdef list callbacks
    cdef readonly bint holds_python
    cdef int raise_error(self) except -1
    cdef Function unary(self, tuple description) except *
    cdef Binary binary(self, tuple description, void** context) except NULL
    cdef Watch watch(self) noexcept
