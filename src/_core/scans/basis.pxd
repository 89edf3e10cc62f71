# A basis is taken, made, given its extra columns, and finished. The scratch is for its covariates, or more.
cdef void take_basis(Arena* arena, int64_t rows, int64_t width, int64_t extra, Basis* basis) noexcept nogil
# The weights are padded, and must outlive the basis. False if the covariates are too ill-conditioned.
cdef bint make_basis(Basis* basis, const Design* packed, const double* weights,
                     Scratch* scratch) noexcept nogil
cdef double* extra_column(const Basis* basis, int64_t j) noexcept nogil
cdef void finish_basis(Basis* basis) noexcept nogil

# A candidate's products with a basis, from its list of carriers.
cdef void cross_carriers(const Basis* basis, const Candidate* candidate, Products* out) noexcept nogil
# Those of up to MOST_CROSSED held candidates, from all their rows. Returns 0 or ABORTED.
cdef int cross_rows(const Basis* basis, int count, Candidate** candidates, Products** out, bint wants_cubes,
                    Scratch* scratch) noexcept nogil
