# Something that the first thread to need it makes, while any other waits.
cdef extern from "base/system.h" nogil:
    void doze() noexcept

cdef extern from *:
    """
    #define load_state(state) __atomic_load_n(state, __ATOMIC_ACQUIRE)
    #define store_state(state, value) __atomic_store_n(state, value, __ATOMIC_RELEASE)
    #define swap_state(state, old, value) __sync_bool_compare_and_swap(state, old, value)
    """
    int load_state(const int* state) noexcept nogil
    void store_state(int* state, int value) noexcept nogil
    bint swap_state(int* state, int old, int value) noexcept nogil

cdef enum:
    NOT_MADE
    BEING_MADE
    MADE


cdef inline bint must_make(int* state, Listener* listener) noexcept nogil:
    """If so, the caller stores MADE, or NOT_MADE if it was interrupted. An interrupt ends a wait too."""
    while load_state(state) != MADE:
        if swap_state(state, NOT_MADE, BEING_MADE):
            return True
        if interrupted(listener, WORK_BETWEEN_LOOKS):
            return False
        doze()
    return False
