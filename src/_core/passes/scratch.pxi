# One thread's buffers for a pass.
from libc.stdint cimport int64_t

from glmcore._core.base cimport Arena, Listener, lapack_work_size, take, take_doubles
from glmcore._core.design cimport (
    LANES, Design, design_width, has_groups, most_entries, padded, skips_zeros, spare_places)
from glmcore._core.kernel cimport BLOCK_COLUMNS, FRAME_ROWS, MOST_WHOLE_COLUMNS, OWN_SUMS, Scratch
from glmcore._core.model cimport SPACING, TILE, Tile


cdef void take_group_scratch(Arena* arena, const Design* design, int64_t widest,
                             Scratch* scratch) noexcept nogil:
    cdef int64_t whole = most_entries(design) - design.coded_groups
    scratch.coded_columns = <int*>take(arena, design.coded_groups * SPACING * sizeof(int))
    scratch.coded_values = <const double**>take(arena, design.coded_groups * sizeof(double*))
    scratch.upcoming = <const double**>take(arena, design.group_count * sizeof(double*))
    scratch.multipliers = take_doubles(arena, TILE)
    scratch.whole_places = <int64_t*>take(arena, (whole + 1) * sizeof(int64_t))
    scratch.whole_coef = take_doubles(arena, whole)
    scratch.whole_score = take_doubles(arena, whole)
    # A pass that chooses columns sums them as groups only if the whole ones are few.
    if widest < design_width(design):
        whole = min(whole, <int64_t>MOST_WHOLE_COLUMNS)
    scratch.whole_gram = take_doubles(arena, whole * whole)
    scratch.level_terms = take_doubles(arena, LANES * TILE)
    scratch.level_sums = take_doubles(arena, padded(OWN_SUMS + whole) * design_width(design))


cdef void take_scratch_within(Arena* arena, const Design* design, int64_t widest,
                              Scratch* scratch) noexcept nogil:
    """For passes whose matrix has no more than `widest` columns."""
    cdef int64_t i, width = design_width(design), loaded = widest
    cdef int64_t entries = most_entries(design) * TILE if skips_zeros(design) else 0
    if widest < width and skips_zeros(design) and not has_groups(design):
        entries = min(entries, design.stored + TILE)
    if has_groups(design):
        take_group_scratch(arena, design, widest, scratch)
        loaded = max(widest, most_entries(design))
    scratch.tile = <Tile*>take(arena, sizeof(Tile))
    scratch.columns = <const double**>take(arena, width * sizeof(double*))
    scratch.ones = take_doubles(arena, SPACING)
    scratch.packed = take_doubles(arena, loaded * SPACING)
    # X'WX weights four columns at a time.
    scratch.weighted = take_doubles(arena, max(widest + 1, 4) * SPACING)
    scratch.entry_values = take_doubles(arena, entries)
    scratch.entry_columns = <int*>take(arena, entries * sizeof(int))
    scratch.entry_room = entries
    scratch.raw_coef = take_doubles(arena, width + spare_places(design))
    scratch.raw_score = take_doubles(arena, width + spare_places(design))
    scratch.frame_rows = take_doubles(arena, FRAME_ROWS * width)
    scratch.no_centre = take_doubles(arena, width)
    scratch.no_scale = take_doubles(arena, width)
    scratch.lapack = take_doubles(arena, lapack_work_size(widest))
    scratch.listener = Listener(NULL, False, 0)
    scratch.absorbed = NULL
    scratch.cached_chosen = NULL
    if arena.base != NULL:
        for i in range(TILE):
            scratch.ones[i] = 1


cdef void take_scratch(Arena* arena, const Design* design, Scratch* scratch) noexcept nogil:
    take_scratch_within(arena, design, design_width(design), scratch)


cdef void take_choosing_scratch(Arena* arena, const Design* design, int64_t chosen,
                                Scratch* scratch) noexcept nogil:
    cdef int64_t j, width = design_width(design)
    take_scratch_within(arena, design, chosen, scratch)
    scratch.block = take_doubles(arena, min(width, <int64_t>BLOCK_COLUMNS) * SPACING)
    scratch.block_columns = <const double**>take(arena, BLOCK_COLUMNS * sizeof(double*))
    scratch.chosen_coef = take_doubles(arena, chosen)
    scratch.chosen_score = take_doubles(arena, chosen)
    scratch.chosen_places = <int*>take(arena, width * sizeof(int))
    scratch.raw_anchor = take_doubles(arena, width + spare_places(design))
    if arena.base != NULL:
        for j in range(min(width, <int64_t>BLOCK_COLUMNS)):
            scratch.block_columns[j] = scratch.block + j * SPACING
