# The sweep for rows that are elsewhere. Requests and summaries travel as bytes, so a block can be
# summarized in another thread or process that has the same build.
from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy

from glmcore._core.base cimport ABORTED, Arena, Interrupt, lapack_work_size, take, take_doubles
from glmcore._core.design cimport Data, design_width
from glmcore._core.kernel cimport (
    ANCHOR, MEASURE, PRODUCT, SATURATED, SEPARATION, SURVEY, Request, Summary, is_partial, matrix_size,
    matrix_width, plain_request, reads_root)
from glmcore._core.passes cimport (
    ArraySource, Room, Source, answer_bytes, bind_summary, clear_summary, distant_source, merge_summary,
    open_arrays, take_arrays_with_room)
from glmcore._core.solver cimport Solver, take_solver_for

import numpy as np


cdef enum:
    ARRAYS = 7


cdef int64_t list_arrays(Request* request, double*** fields, int64_t* sizes) noexcept:
    """The request's arrays, with the number of words that its task reads from each; and their total."""
    cdef int64_t width = request.width, used = 0 if request.task in (SURVEY, SATURATED) else width
    fields[:7] = [&request.centre, &request.scale, &request.coef, &request.anchor, &request.directions,
                  &request.root, <double**>&request.selection.chosen]
    cdef bint has_anchor = request.task in (SEPARATION, PRODUCT) or request.from_data == ANCHOR
    sizes[:7] = [used, used, used, width * has_anchor, width * request.direction_count,
                 width * width * reads_root(request), request.selection.count * is_partial(request)]
    return sizes[0] + sizes[1] + sizes[2] + sizes[3] + sizes[4] + sizes[5] + sizes[6]


cdef bytes pack_request(Request request):
    cdef double** fields[ARRAYS]
    cdef int64_t sizes[ARRAYS]
    cdef int index
    list_arrays(&request, fields, sizes)
    parts = []
    for index in range(ARRAYS):
        if sizes[index]:
            parts.append((<char*>fields[index][0])[:sizes[index] * sizeof(double)])
        fields[index][0] = NULL
    # The survey's `measure` would have each block packed in a frame of its own.
    request.measure = request.measure and request.task != SURVEY
    # Without the totals that it does not read, a request can be foreseen from the first block alone.
    if not request.from_data:
        request.typical = 0
    return b"".join([(<char*>&request)[:sizeof(Request)], *parts])


cdef int unpack_request(bytes packed, Request* request, Arena* arena) except -1:
    cdef double** fields[ARRAYS]
    cdef int64_t sizes[ARRAYS]
    cdef int index
    cdef const char* source = packed
    if <size_t>len(packed) >= sizeof(Request):
        memcpy(request, source, sizeof(Request))
    if (<size_t>len(packed) < sizeof(Request)
            or <size_t>len(packed) != sizeof(Request) + list_arrays(request, fields, sizes) * sizeof(double)):
        raise ValueError("the request comes from another version of glmcore")
    source += sizeof(Request)
    for index in range(ARRAYS):
        fields[index][0] = take_doubles(arena, sizes[index])
        if arena.base != NULL:
            memcpy(fields[index][0], source, sizes[index] * sizeof(double))
        source += sizes[index] * sizeof(double)
    return 0


cdef bytes pack_summary(const Summary* summary, const Request* request):
    return (<const char*>summary)[:answer_bytes(request)]


cdef int unpack_summary(bytes packed, const Request* request, Summary* summary) except -1:
    if <size_t>len(packed) != answer_bytes(request):
        raise ValueError("the summary does not answer the request")
    memcpy(summary, <const char*>packed, len(packed))
    bind_summary(summary, request.width)
    return 0


cdef Summary read_record(bytes packed) except *:
    """A summary without its arrays."""
    cdef Summary summary
    if <size_t>len(packed) < sizeof(Summary):
        raise ValueError("the summary does not answer the request")
    memcpy(&summary, <const char*>packed, sizeof(Summary))
    return summary


cdef inline bint needs_room(const Request* request) noexcept:
    """A survey has no matrix, and may be of a penalized fit's design, too wide to have room for one."""
    return is_partial(request) or request.task == SURVEY


cdef inline Room room_for(const Request* request) noexcept:
    return Room(request.selection.count + 1, matrix_size(request))


def summarize(block, bint intercept, ModelHandle handle not None, bytes packed not None, int threads):
    """Answer a request for one block. Returns the summary, its fault, and the fault's row in the block."""
    cdef Data data
    cdef Request request
    cdef ArraySource arrays
    cdef Summary* summary
    cdef Room room
    cdef Workspace workspace = Workspace.__new__(Workspace)
    cdef Relay relay = Relay.__new__(Relay)
    cdef Interrupt interrupt = relay.interrupt()
    cdef int allocated, status
    read_data(block, intercept, 0, &data)
    for allocated in range(2):
        unpack_request(packed, &request, &workspace.arena)
        if request.width != design_width(&data.design):
            raise ValueError(f"expected {request.width - intercept} columns")
        summary = <Summary*>take(&workspace.arena, answer_bytes(&request))
        room = room_for(&request)
        take_arrays_with_room(&workspace.arena, &data.design, &room if needs_room(&request) else NULL,
                              handle.most_threads(threads), &interrupt, &arrays)
        arrays.chosen.size = 0  # a copy of the chosen columns would serve only this pass
        if not allocated:
            workspace.allocate()
    cdef Source source = open_arrays(&arrays, &handle.model, &data)
    with nogil:
        status = source.sweep(source.context, &request, summary)
    if status:
        raise_aborted(handle, relay)
    return pack_summary(summary, &request), summary.fault, summary.fault_row


def merge_summaries(bytes packed not None, summaries):
    """Merge an iterable of the request's summaries, in order. None at all gives that of no rows."""
    cdef Request request
    cdef Summary* total
    cdef Summary* part
    cdef double* lapack
    cdef Workspace workspace = Workspace.__new__(Workspace)
    cdef int allocated
    for allocated in range(2):
        unpack_request(packed, &request, &workspace.arena)
        total = <Summary*>take(&workspace.arena, answer_bytes(&request))
        part = <Summary*>take(&workspace.arena, answer_bytes(&request))
        lapack = take_doubles(&workspace.arena, lapack_work_size(matrix_width(&request)))
        if not allocated:
            workspace.allocate()
    clear_summary(total, &request)
    for summary in summaries:
        unpack_summary(summary, &request, part)
        merge_summary(total, part, &request, 0, lapack)
    return pack_summary(total, &request)


cdef int sweep_serialized(void* context, const Request* request, Summary* summary) noexcept with gil:
    cdef Relay relay
    relay, function = <tuple>context
    try:
        unpack_summary(function(pack_request(request[0])), request, summary)
    except BaseException as error:
        relay.error = error
        return ABORTED
    return 0


cdef Workspace take_distant_fit(const Source* source, Settings settings, Solver* solver):
    cdef Workspace workspace = Workspace.__new__(Workspace)
    cdef Room room
    cdef int allocated
    check_settings(settings, source.width, source.intercept)
    for allocated in range(2):
        take_solver_for(&workspace.arena, source.width, source.intercept, NULL, &settings.policy, solver,
                        &room)
        if not allocated:
            workspace.allocate()
    return workspace


def fit_through(sweep, int64_t columns, bint intercept, ModelHandle handle not None,
                Settings settings not None):
    """Fit through `sweep(request) -> summary`, which must summarize every block and merge the results."""
    cdef Solver solver
    cdef Relay relay = Relay.__new__(Relay)
    context = (relay, sweep)
    cdef Source source = distant_source(sweep_serialized, <void*>context, columns, intercept)
    _workspace = take_distant_fit(&source, settings, &solver)
    return run_fit(&solver, handle, settings, source, False, relay)


def starting_at(Settings settings not None, start not None):
    """The same settings with a start that is trusted, so that no pass compares it with the default."""
    cdef Settings changed = Settings(
        start=start, held=settings.held, penalty_weights=settings.penalty_weights)
    changed.policy = settings.policy
    changed.policy.monitor = NULL
    changed.policy.start = read_doubles(start, -1)
    changed.policy.start_is_close = True
    return changed


def mean_deviance(bytes packed not None):
    """Of a summary's rows; infinite if a mean was out of range."""
    cdef Summary summary = read_record(packed)
    return INFINITY if summary.out_of_range or summary.rows == 0 else summary.deviance / summary.rows


cdef ModelHandle ANY_RESPONSE = ModelHandle(("normal", 0), ("identity", 0))


cdef uint64_t checksum_of_pass(block, Request request, int threads) except? 0:
    return read_record(summarize(block, True, ANY_RESPONSE, pack_request(request), threads)[0]).checksum


def checksum(block, int threads):
    """Of a block's values and their places, whatever their type and layout and the instruction set."""
    cdef int64_t width = block[0].shape[1] + 1
    cdef Request design = plain_request(MEASURE, width)
    zeros, ones = np.zeros(width), np.ones(width)
    design.measure = True
    design.centre = design.coef = <double*>read_doubles(zeros, width)
    design.scale = <double*>read_doubles(ones, width)
    return (checksum_of_pass(block, plain_request(SURVEY, width), threads)
            ^ checksum_of_pass(block, design, threads))


def saturated_loglik(sweep, double parameter, double dispersion):
    """The log-likelihood at mean = y, through a `sweep` of rows without columns or intercept."""
    cdef Request request = plain_request(SATURATED, 0)
    request.parameter = parameter
    request.dispersion = dispersion
    return read_record(sweep(pack_request(request))).loglik
