from glmcore._core.records cimport Family, Kernel, Link, Model


cdef const Kernel* current_kernel() noexcept nogil
cdef const Family* find_family(const char* name) noexcept nogil
cdef bint set_family(Model* model, const char* name, double parameter) noexcept nogil
cdef bint set_link(Model* model, const char* name, double power) noexcept nogil
cdef int complete_model(Model* model, bint plain) noexcept nogil
