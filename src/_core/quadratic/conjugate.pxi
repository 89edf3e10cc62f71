# The move on a face that has loose columns: conjugate gradients, with a pass over the rows for each product
# and what is known of H as the preconditioner.
from libc.stdint cimport int64_t

from glmcore._core.base cimport add_multiple, clear_vector, copy_vector, dot


# Of the diagonal, beside the ridge, in the preconditioner of a face with more columns than rows.
cdef double DIAGONAL_SHARE = 0.01

cdef enum:
    # The fit's next step goes on from wherever these end.
    MOST_PRODUCTS = 250


cdef void precondition_by_ridge(Quadratic* quadratic) noexcept nogil:
    """With more columns than rows, H + ridge is the ridge alone in most directions. The diagonal would
    scatter those equal eigenvalues, each of which would then cost a product."""
    cdef int64_t j, count = 0
    cdef double ratio = 0
    if quadratic.selection.levels:
        return
    for j in range(quadratic.selection.count, quadratic.size):
        if quadratic.signs[j] and quadratic.ridge[j] > 0:
            ratio += quadratic.diagonal[j] / quadratic.ridge[j]
            count += 1
    if count <= quadratic.rows:
        return
    for j in range(quadratic.selection.count, quadratic.size):
        if quadratic.signs[j]:
            quadratic.reciprocal[j] = 1 / (damped_ridge(quadratic, j) + quadratic.ridge[j] * ratio / count
                                           + DIAGONAL_SHARE * quadratic.diagonal[j])


cdef int solve_by_gradients(Quadratic* quadratic) noexcept nogil:
    """From `slope`, set `move` and its `image`."""
    cdef int64_t j, _product, size = quadratic.size
    cdef double* residual = quadratic.residual
    cdef double* direction = quadratic.direction
    cdef double* image = quadratic.trial_image
    cdef double* solved = quadratic.trial
    cdef double length, first_length, earlier, curvature, amount
    cdef int status
    precondition_by_ridge(quadratic)
    clear_vector(size, quadratic.move)
    clear_vector(size, quadratic.image)
    copy_vector(size, quadratic.slope, residual)
    solve_face(quadratic, residual, direction)
    first_length = length = dot(size, residual, direction)
    for _product in range(MOST_PRODUCTS):
        if not length > quadratic.accuracy ** 2 * first_length:
            break
        status = multiply(quadratic, direction, image)
        if status:
            return status
        curvature = dot(size, direction, image)
        for j in range(size):
            solved[j] = quadratic.caution * (quadratic.diagonal[j] + quadratic.least[j]) * direction[j]
        curvature += dot(size, direction, solved)
        if not curvature > 0:
            break
        amount = length / curvature
        add_multiple(size, amount, direction, quadratic.move)
        add_multiple(size, amount, image, quadratic.image)
        for j in range(size):
            if quadratic.signs[j]:
                residual[j] -= amount * (image[j] + solved[j])
        solve_face(quadratic, residual, solved)
        earlier = length
        length = dot(size, residual, solved)
        for j in range(size):
            direction[j] = solved[j] + length / earlier * direction[j]
    return 0
