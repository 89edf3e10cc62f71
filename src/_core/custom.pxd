from libc.stdint cimport int64_t

from glmcore._core.records cimport Model


ctypedef int (*Unary)(void* context, int64_t count, const double* x, double* out) noexcept nogil
ctypedef int (*Binary)(void* context, int64_t count, const double* y, const double* mean,
                       double* out) noexcept nogil

cdef struct Function:
    Unary call
    void* context

cdef struct CustomLink:
    Function forward, inverse, derivative
    # Set by `set_custom_link`.
    double low, high  # the means that both it and the family allow
    double unit  # 1 if eta has no units, else 0

cdef struct CustomFamily:
    Function variance
    Binary deviance
    void* deviance_context


cdef int set_custom_family(Model* model, CustomFamily* custom, double low, double high,
                           bint fixed_dispersion) noexcept nogil
cdef int set_custom_link(Model* model, CustomLink* custom) noexcept nogil
