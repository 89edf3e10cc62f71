# A fit allocates nothing. Its caller lays out the workspace twice: once to measure, and once to hand out.
from libc.stdint cimport int64_t


cdef extern from "base/redzones.h" nogil:
    enum:
        RED_ZONE
    void poison_workspace(char* base, size_t size)
    void open_piece(char* piece, size_t size)
    void check_red_zones(char* base, size_t size)

cdef extern from "base/system.h" nogil:
    void ask_for_huge_pages(void* piece, size_t size) noexcept

cdef enum:
    CACHE_LINE = 64

cdef struct Arena:
    char* base  # null while measuring
    size_t used


cdef inline size_t whole_lines(size_t size) noexcept nogil:
    return (size + CACHE_LINE - 1) & ~<size_t>(CACHE_LINE - 1)


cdef inline void* take(Arena* arena, size_t size) noexcept nogil:
    cdef size_t first = arena.used
    arena.used += whole_lines(size + RED_ZONE)
    if arena.base == NULL:
        return NULL
    cdef char* piece = arena.base + first + (-<size_t>arena.base & (CACHE_LINE - 1))
    open_piece(piece, size)
    return piece


cdef inline double* take_doubles(Arena* arena, int64_t count) noexcept nogil:
    return <double*>take(arena, count * sizeof(double))


cdef inline void* take_large(Arena* arena, size_t size) noexcept nogil:
    """For an array that is all used. Small pages are slow to touch first, and to look up out of order."""
    cdef void* piece = take(arena, size)
    if piece != NULL:
        ask_for_huge_pages(piece, size)
    return piece


cdef inline size_t arena_size(const Arena* arena) noexcept nogil:
    """The bytes to allocate, with enough over to align the base."""
    return arena.used + CACHE_LINE
