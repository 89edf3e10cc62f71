# What a candidate's missing rows take from the sums of a basis.
from libc.stdint cimport int64_t, uint64_t

from glmcore._core.simd cimport Lookahead, Tally


cdef enum:
    # Missing rows that are too many for the candidate's list are listed in stretches, with a bit for each.
    STRETCH_WORDS = 32
    ABSENT_STRETCH = 64 * STRETCH_WORDS
    # The sums of so many extra columns stay in the nearest cache.
    REFITTED_COLUMNS = 64


cdef inline int add_absent(const Basis* basis, int64_t first, int64_t count, const int64_t* rows,
                           Scratch* scratch, double* out) noexcept nogil:
    """The rows count from `first`."""
    simd.square_rows(count, rows, basis.weights + first, basis.by_row + first * basis.lead, basis.width,
                     basis.lead, scratch.weighted, out)
    return ABORTED if interrupted(&scratch.listener, <double>count * basis.width * basis.lead) else 0


cdef int sum_absent(const Basis* basis, const Candidates* candidates, const Candidate* candidate,
                    Scratch* scratch, double* out) noexcept nogil:
    """Weighted products over the missing rows, as `simd_square_rows` lays them out. The candidate must be
    held unless it lists them."""
    cdef uint64_t marks[2][STRETCH_WORDS]
    cdef int64_t rows[ABSENT_STRETCH + LIST_SLACK]
    cdef const Vector* stored = &candidate.stored
    cdef int64_t count, first = 0
    cdef Tally tally
    fill(out, 0, absent_sums_size(basis), 0)
    if candidate.lists_absent:
        return add_absent(basis, 0, candidate.absent, candidate.absent_rows, scratch, out)
    while first < basis.rows:
        count = min(<int64_t>ABSENT_STRETCH, basis.rows - first)
        simd.tally(count, stored.data + first * stored.stride, stored.kind, candidate.base, candidate.missing,
                   candidates.live + first, candidates.weights + first, marks[0], marks[1], &tally)
        simd.list_marks(count, marks[1], rows)
        if add_absent(basis, first, tally.absent, rows, scratch, out):
            return ABORTED
        first += ABSENT_STRETCH
    return 0


cdef void refit_extras(const Basis* basis, const double* sums, const double* root, Scratch* scratch,
                       double* cross, double* lost_squares) noexcept nogil:
    """The extra columns are residuals on all the rows. Regress them again on the rows that are left, for
    which `root` makes the covariates orthonormal: correct a candidate's products with them, given those with
    the new covariates, and find what their sums of squares lose."""
    cdef Lookahead nowhere = Lookahead(NULL, NULL, 0, 0, 0)
    cdef int64_t i, j, count, first = 0, width = basis.width
    cdef double* part = scratch.tile.y
    cdef double factor
    copy_vector(basis.extra, sums + padded(width) * basis.lead + width, lost_squares)
    while first < basis.extra:
        count = min(<int64_t>REFITTED_COLUMNS, basis.extra - first)
        for j in range(width):
            scratch.columns[j] = sums + j * basis.lead + width + first
            simd.predictor(padded(count), j + 1, scratch.columns, root + j * width, NULL, part, &nowhere)
            factor = cross[j]
            for i in range(count):
                cross[width + first + i] += factor * part[i]
                lost_squares[first + i] += part[i] * part[i]
        first += REFITTED_COLUMNS
