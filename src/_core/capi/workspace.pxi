# An arena in a client's workspace.
from libc.string cimport memset

from glmcore._core.base cimport Arena, arena_size, check_red_zones, open_piece, poison_workspace
from glmcore.capi cimport GLMCORE_BAD_WORKSPACE


ctypedef void (*TakeBuffers)(Arena* arena, void* call) noexcept nogil


cdef size_t measure(TakeBuffers take_buffers, void* call) noexcept nogil:
    cdef Arena arena
    memset(&arena, 0, sizeof(Arena))
    take_buffers(&arena, call)
    return arena_size(&arena)


cdef int lay_out(TakeBuffers take_buffers, void* call, void* workspace, size_t size,
                 Arena* arena) noexcept nogil:
    """If this succeeds, `hand_back` must follow."""
    cdef size_t needed = measure(take_buffers, call)
    if workspace == NULL or size < needed:
        return GLMCORE_BAD_WORKSPACE
    arena.base = <char*>workspace
    arena.used = 0
    poison_workspace(arena.base, needed)
    take_buffers(arena, call)
    return 0


cdef void hand_back(Arena* arena) noexcept nogil:
    """Under AddressSanitizer, the gaps between the pieces become the client's again."""
    check_red_zones(arena.base, arena_size(arena))
    open_piece(arena.base, arena_size(arena))
