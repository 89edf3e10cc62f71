# What each of a scan's threads keeps for the candidate in hand.
from libc.stdint cimport int64_t

from glmcore._core.base cimport Arena, take, take_doubles
from glmcore._core.batches cimport Worker
from glmcore._core.design cimport padded
from glmcore._core.kernel cimport Candidate, CandidateFrame, Reader, Summary, list_room
from glmcore._core.passes cimport take_summary


cdef struct TailBuffers:
    # For the saddlepoint test.
    double* eta
    double* residual
    double* repeats  # weights times trials
    double* heavy_eta  # these three are of the rows with large residuals
    double* heavy_residual
    double* heavy_repeats
    Summary* summary

cdef struct ScanBuffers:
    Reader reader
    Candidate candidate
    const double** columns  # the covariates, the candidate, and its product with any partner
    double* reach  # of each
    double* values  # the candidate's
    double* product
    double* weights  # with 0 where it is missing
    CandidateFrame frame
    CandidateFrame reported_frame  # the product's, if there is one
    bint lacks_rows
    # For the first step. "Whitened" is times the null fit's root.
    double* start
    double* cross  # X'W times the candidate
    double* score
    double* whitened_cross
    double* whitened_score
    double* residual_coef  # give the candidate less its regression on the covariates
    TailBuffers tail
    void* queue  # the shortcuts'


cdef inline ScanBuffers* buffers_of(const Worker* worker) noexcept nogil:
    return <ScanBuffers*>worker.buffers


cdef void take_tail_buffers(Arena* arena, const Scan* scan, TailBuffers* tail) noexcept nogil:
    cdef int64_t rows = scan.origin.design.rows if scan.test == SADDLEPOINT else 0
    cdef int64_t room = padded(list_room(rows))
    tail.eta = take_doubles(arena, padded(rows))
    tail.residual = take_doubles(arena, padded(rows))
    tail.repeats = take_doubles(arena, rows if scan.origin.trials.data != NULL else 0)
    tail.heavy_eta = take_doubles(arena, room)
    tail.heavy_residual = take_doubles(arena, room)
    tail.heavy_repeats = take_doubles(arena, room)
    tail.summary = take_summary(arena, 1)


cdef void take_scan_buffers(Arena* arena, const Scan* scan, ScanBuffers* own) noexcept nogil:
    take_reader(arena, scan.origin.design.rows, &own.reader)
    take_candidate(arena, scan.origin.design.rows, &own.candidate)
    own.columns = <const double**>take(arena, scan.width * sizeof(double*))
    own.reach = take_doubles(arena, scan.width)
    own.values = take_doubles(arena, scan.spacing)
    own.product = take_doubles(arena, scan.spacing if has_partner(scan) else 0)
    own.weights = take_doubles(arena, scan.spacing)
    own.start = take_doubles(arena, scan.width)
    own.cross = take_doubles(arena, scan.width)
    own.score = take_doubles(arena, scan.width)
    own.whitened_cross = take_doubles(arena, scan.width)
    own.whitened_score = take_doubles(arena, scan.width)
    own.residual_coef = take_doubles(arena, scan.width)
    take_tail_buffers(arena, scan, &own.tail)
