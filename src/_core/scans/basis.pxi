# The covariates made orthonormal, so that a candidate's products with them are its regression on them.
# Cholesky may be used twice: the second round removes what rounding left in the first.
#
# Call `take_basis` and `make_basis`, fill any `extra_column`, and end with `finish_basis`. The scratch must
# be wide enough for the covariates.
from libc.stdint cimport int64_t
from libc.string cimport memset

from glmcore._core.base cimport Arena, add_multiple, clear_vector, take, take_doubles, take_large
from glmcore._core.design cimport LANES, Design, packed_spacing, padded
from glmcore._core.kernel cimport Basis, Candidate, Products, Scratch, Summary, current_kernel
from glmcore._core.solver cimport Triangle, factorize, invert_factor, take_triangle


# Rounding turns the basis out of the covariates' span by about the root of this many roundings.
cdef double MOST_BASIS_INFLATION = 1e9
# Up to this mean inflation, a second round would leave as much rounding as it found.
cdef double WELL_CONDITIONED = 4

cdef struct Cholesky:
    Summary gram  # only its width and its matrix
    Triangle factor
    unsigned char* kinds

cdef struct BasisWork:
    Cholesky cholesky
    double* correction  # the second round's root


cdef void take_cholesky(Arena* arena, int64_t width, Cholesky* cholesky) noexcept nogil:
    cholesky.gram.width = width
    cholesky.gram.matrix = take_doubles(arena, (width + 1) * (width + 1))
    take_triangle(arena, width, &cholesky.factor)
    cholesky.kinds = <unsigned char*>take(arena, width)
    if arena.base != NULL:
        memset(cholesky.kinds, 1, width)


cdef bint factor_whole(Cholesky* cholesky, double least_ratio) noexcept nogil:
    factorize(&cholesky.factor, &cholesky.gram, False, cholesky.kinds, 1, least_ratio, NULL)
    return cholesky.factor.dropped == 0


cdef void take_basis(Arena* arena, int64_t rows, int64_t width, int64_t extra, Basis* basis) noexcept nogil:
    cdef BasisWork work
    cdef int64_t j
    basis.rows = rows
    basis.width = width
    basis.extra = extra
    basis.lead = padded(width + extra)
    if basis.lead % (LANES * LANES) == 0:
        # Or all the rows would fall in a few cache sets.
        basis.lead += LANES
    basis.spacing = packed_spacing(rows)
    cdef double* values = <double*>take_large(arena, (width + extra) * basis.spacing * sizeof(double))
    basis.columns = <const double**>take(arena, (width + extra) * sizeof(double*))
    basis.by_row = <double*>take_large(arena, rows * basis.lead * sizeof(double))
    basis.root = take_doubles(arena, width * width)
    basis.work = take(arena, sizeof(BasisWork))
    take_cholesky(arena, width, &work.cholesky)
    work.correction = take_doubles(arena, width * width)
    if arena.base != NULL:
        (<BasisWork*>basis.work)[0] = work
        for j in range(width + extra):
            basis.columns[j] = values + j * basis.spacing


cdef void copy_live_rows(const Basis* basis, const double* values, double* out) noexcept nogil:
    """Null stands for ones."""
    cdef int64_t i
    cdef double value
    cdef const double* weights = basis.weights
    for i in range(basis.rows):
        value = values[i] if values != NULL else 1
        out[i] = value if weights[i] != 0 else 0
    clear_vector(basis.spacing - basis.rows, out + basis.rows)


cdef double whiten_basis(Basis* basis, double* root, Scratch* scratch) noexcept nogil:
    """Returns the inflation that it removed, which is too much if it failed."""
    cdef Cholesky* cholesky = &(<BasisWork*>basis.work).cholesky
    cdef double inflation
    clear_vector((basis.width + 1) * (basis.width + 1), cholesky.gram.matrix)
    current_kernel().candidates.add_basis_gram(basis, scratch, cholesky.gram.matrix)
    if not factor_whole(cholesky, 1 / MOST_BASIS_INFLATION):
        return 2 * MOST_BASIS_INFLATION
    inflation = invert_factor(&cholesky.factor, root)
    current_kernel().candidates.transform_basis(basis, root, scratch)
    return inflation


cdef bint make_basis(Basis* basis, const Design* packed, const double* weights,
                     Scratch* scratch) noexcept nogil:
    """The weights are padded, and must outlive the basis. False if the covariates are too ill-conditioned."""
    cdef double* correction = (<BasisWork*>basis.work).correction
    cdef int64_t i, j, width = basis.width, lead = packed.intercept
    cdef double* row
    basis.weights = weights
    for j in range(width):
        copy_live_rows(basis, packed.packed[j - lead] if j >= lead else NULL, <double*>basis.columns[j])
    basis.inflation = whiten_basis(basis, basis.root, scratch)
    if basis.inflation <= WELL_CONDITIONED * width:
        return True
    if not (basis.inflation <= MOST_BASIS_INFLATION
            and whiten_basis(basis, correction, scratch) <= width + 1):
        return False
    for i in range(width - 1, -1, -1):
        row = basis.root + i * width
        for j in range(i + 1):
            row[j] *= correction[i * width + i]
        for j in range(i):
            add_multiple(j + 1, correction[i * width + j], basis.root + j * width, row)
    return True


cdef double* extra_column(const Basis* basis, int64_t j) noexcept nogil:
    return <double*>basis.columns[basis.width + j]


cdef void finish_basis(Basis* basis) noexcept nogil:
    cdef int64_t i, j, columns = basis.width + basis.extra
    cdef double* row
    for j in range(basis.extra):
        copy_live_rows(basis, extra_column(basis, j), extra_column(basis, j))
    for i in range(basis.rows):
        row = basis.by_row + i * basis.lead
        for j in range(columns):
            row[j] = basis.columns[j][i]
        for j in range(columns, basis.lead):
            row[j] = 0


cdef void cross_carriers(const Basis* basis, const Candidate* candidate, Products* out) noexcept nogil:
    """A candidate's products with the basis, from its list of carriers."""
    current_kernel().candidates.cross_carriers(basis, candidate, out)


cdef int cross_rows(const Basis* basis, int count, Candidate** candidates, Products** out, bint wants_cubes,
                    Scratch* scratch) noexcept nogil:
    """The products of up to MOST_CROSSED held candidates, from all their rows. Returns 0 or ABORTED."""
    return current_kernel().candidates.cross_candidates(basis, count, candidates, out, wants_cubes, scratch)
