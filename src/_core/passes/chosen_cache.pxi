# Packed copies of a wide dense design's chosen columns. Picking them out of the rows at every pass would cost
# a cache line for each value. A column keeps its slot for as long as it stays chosen.
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from glmcore._core.base cimport Arena, take, take_doubles
from glmcore._core.design cimport Data, Design, can_pack, keep_columns, packed_spacing
from glmcore._core.kernel cimport Kernel, Request, Scratch, Summary


cdef enum:
    # The copies may take this many doubles, or this part of as many as the design has.
    SMALL_CACHE = 1 << 22
    CACHED_PART = 8
    # A narrower design is loaded whole.
    NARROWEST_CACHED = 128


cdef inline int64_t chosen_cache_size(const Design* design) noexcept nogil:
    if not can_pack(design) or design.columns < NARROWEST_CACHED:
        return 0
    return max(<int64_t>SMALL_CACHE, design.rows * design.columns // CACHED_PART)


cdef void take_chosen_cache(Arena* arena, const Design* largest, int64_t chosen,
                            ChosenCache* cache) noexcept nogil:
    cache.size = min(chosen_cache_size(largest), chosen * packed_spacing(largest.rows))
    cache.values = take_doubles(arena, cache.size)
    cache.held = <int64_t*>take(arena, chosen * sizeof(int64_t))
    cache.slots = <int64_t*>take(arena, chosen * sizeof(int64_t))
    cache.earlier_slots = <int64_t*>take(arena, chosen * sizeof(int64_t))
    cache.is_taken = <unsigned char*>take(arena, chosen)
    cache.columns = <const double**>take(arena, chosen * sizeof(double*))


cdef void keep_slots(ChosenCache* cache, const int64_t* chosen, int64_t count) noexcept nogil:
    """Give each chosen column the slot that it had, or -1."""
    cdef int64_t place, earlier = 0
    memcpy(cache.earlier_slots, cache.slots, cache.count * sizeof(int64_t))
    memset(cache.is_taken, 0, count)
    for place in range(count):
        while earlier < cache.count and cache.held[earlier] < chosen[place]:
            earlier += 1
        cache.slots[place] = -1
        if earlier < cache.count and cache.held[earlier] == chosen[place]:
            cache.slots[place] = cache.earlier_slots[earlier]
            if cache.slots[place] < count:
                cache.is_taken[cache.slots[place]] = True
    memcpy(cache.held, chosen, count * sizeof(int64_t))
    cache.count = count


cdef void pack_chosen(const Kernel* kernel, const Data* data, const Request* request, int64_t j,
                      Scratch* scratch, double* out) noexcept nogil:
    cdef Data column = data[0]
    cdef Summary frame
    cdef double reach = 0
    memset(&frame, 0, sizeof(Summary))
    frame.centre = request.centre + j
    frame.scale = request.scale + j
    frame.reach = &reach
    keep_columns(&column.design, j - data.design.intercept, 1)
    kernel.pack_all(&column, scratch, &frame, out, 0)


cdef bint hold_chosen(ChosenCache* cache, const Kernel* kernel, const Data* data, const Request* request,
                      Scratch* scratch) noexcept nogil:
    """Returns whether there is room for them. The frame must not change while any is held."""
    cdef const int64_t* chosen = request.selection.chosen + data.design.intercept
    cdef int64_t place, vacant = 0, count = request.selection.count - data.design.intercept
    cdef int64_t spacing = packed_spacing(data.design.rows)
    if not 0 < count * spacing <= cache.size:
        return False
    keep_slots(cache, chosen, count)
    for place in range(count):
        if cache.slots[place] < 0:
            while cache.is_taken[vacant]:
                vacant += 1
            cache.slots[place] = vacant
            cache.is_taken[vacant] = True
            pack_chosen(kernel, data, request, chosen[place], scratch, cache.values + vacant * spacing)
        cache.columns[data.design.intercept + place] = cache.values + cache.slots[place] * spacing
    return True
