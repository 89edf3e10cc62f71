# The directions along which an aliased or separated fit leaves its coefficients undetermined. Few fits have
# any, so each worker lists them as they come, and they are sorted once the batch is done.
from libc.stdint cimport int64_t
from libc.stdlib cimport free, realloc

from glmcore._core.base cimport ABORTED, copy_vector
from glmcore._core.solver cimport ALIASED, INFINITE, diverging_directions


cdef enum:
    FIRST_DIRECTIONS = 8


cdef int add_direction(Worker* worker, int64_t index, int kind, const double* vector) noexcept nogil:
    """`kind` is ALIASED or INFINITE, and the vector is of raw coefficients. A fit's directions must be added
    together, before `keep_fit`. A separated fit needs none if its infinite coefficients can each move alone.
    Returns ABORTED if there is no memory."""
    cdef Directions* directions = &worker.directions
    cdef int64_t capacity = max(2 * directions.capacity, <int64_t>FIRST_DIRECTIONS)
    cdef void* records
    cdef Direction* direction
    if directions.count == directions.capacity:
        records = realloc(directions.records, capacity * direction_bytes(directions))
        if records == NULL:
            directions.exhausted = True
            return ABORTED
        directions.records = <char*>records
        directions.capacity = capacity
    direction = direction_at(directions, directions.count)
    direction.fit = index
    direction.kind = kind
    copy_vector(directions.width, vector, direction_vector(direction))
    directions.count += 1
    return 0


cdef int add_solver_directions(Worker* worker, int64_t index) noexcept nogil:
    """Those of the fit that the worker's solver has just reported."""
    cdef int64_t i, count, width = worker.directions.width
    cdef const double* diverging
    if not worker.result.has_estimates:
        return 0
    for i in range(worker.result.nullity):
        if add_direction(worker, index, ALIASED, worker.result.null + i * width):
            return ABORTED
    count = diverging_directions(&worker.solver, &diverging)
    for i in range(count):
        if add_direction(worker, index, INFINITE, diverging + i * width):
            return ABORTED
    return 0


cdef void free_directions(Directions* directions) noexcept nogil:
    free(directions.records)
    directions.records = NULL
    directions.count = directions.capacity = 0
