# What each way of storing a design supplies. The passes reach X only through this table.
from libc.stdint cimport int64_t

from glmcore._core.simd cimport Lookahead


cdef struct Storage:
    # Put a span's rows in the scratch, centred and scaled: as columns, or as entries if it sets `as_entries`.
    # If `as_groups` is set it may instead leave them as groups, and otherwise clears that.
    # If `stays_sparse` is set it never makes columns, and an absent entry is 0 even in a centred column.
    # With `measure`, also check them, and add their reach and checksum to the summary.
    void (*load)(const Design* design, const double* centre, const double* scale, Span* span,
                 Scratch* scratch, Summary* summary, bint measure) noexcept nogil
    void (*read_row)(const Design* design, int64_t row, double* out) noexcept nogil
    # For a design that can be read in place: how many rows to take at once, and out += X by or X' by.
    int64_t (*rows_in_place)(const Design* design) noexcept nogil
    void (*product_in_place)(bint transposed, const Design* design, Span* span, const Scratch* scratch,
                             const double* by, double* out) noexcept nogil

cdef Storage STORAGE[STORAGES]
STORAGE[<int>DENSE] = Storage(load_dense, read_dense_row, dense_rows_in_place, dense_product_in_place)
STORAGE[<int>CSR] = Storage(load_sparse, read_sparse_row, sparse_rows_in_place, sparse_product_in_place)
STORAGE[<int>PACKED] = Storage(load_packed, read_packed_row, NULL, NULL)
STORAGE[<int>CODED] = Storage(load_coded, read_coded_row, sparse_rows_in_place, coded_product_in_place)


cdef inline void begin_tile(const Design* design, Span* span, Scratch* scratch, Summary* summary,
                            bint measure) noexcept nogil:
    span.as_entries = span.as_groups = span.in_blocks = span.stays_sparse = False
    span.ahead = Lookahead(NULL, NULL, 0, 0, 0)
    if design.intercept:
        scratch.columns[0] = scratch.ones
        if measure:
            summary.reach[0] = 1


cdef inline void load_columns(const Design* design, const double* centre, const double* scale, Span* span,
                              Scratch* scratch, Summary* summary, bint measure) noexcept nogil:
    """As columns or as entries."""
    begin_tile(design, span, scratch, summary, measure)
    STORAGE[design.storage].load(design, centre, scale, span, scratch, summary, measure)


cdef inline bint needs_entries(const Design* design, const Request* request) noexcept nogil:
    """Whether a pass that chooses columns must read whole rows."""
    cdef const Selection* selection = &request.selection
    return skips_zeros(design) and (selection.scope != CHOSEN_ONLY or selection.count > design.intercept)


cdef inline void load_for_products(const Design* design, const Request* request, Span* span, Scratch* scratch,
                                   Summary* summary) noexcept nogil:
    """For a task that reaches the tile only through products.pxi, in a walk that calls `end_level_sums`."""
    begin_tile(design, span, scratch, summary, request.measure)
    if not is_partial(request):
        span.as_groups = has_groups(design) and not span.needs_columns and request.gather != TRIANGLE
    elif needs_entries(design, request):
        span.as_groups = has_groups(design) and (request.gather == SCORE_ONLY or (
            request.gather == GRAM and design.group_count - design.coded_groups < MOST_WHOLE_COLUMNS))
        span.stays_sparse = True
    else:
        load_chosen(design, request, span, scratch)
        return
    STORAGE[design.storage].load(
        design, request.centre, request.scale, span, scratch, summary, request.measure)


cdef inline void load_raw_columns(const Design* design, Span* span, Scratch* scratch,
                                  Summary* summary) noexcept nogil:
    fill(scratch.no_centre, 0, span.width, 0)
    fill(scratch.no_scale, 0, span.width, 1)
    load_columns(design, scratch.no_centre, scratch.no_scale, span, scratch, summary, False)


cdef void read_row(const Design* design, int64_t row, double* out) noexcept nogil:
    """Without the intercept."""
    if design.columns:
        STORAGE[design.storage].read_row(design, row, out)
