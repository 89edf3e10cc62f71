# Lets Ctrl-C, or a progress bar, into a long computation without holding the GIL.
from libc.stdint cimport int64_t


cdef extern from "base/system.h" nogil:
    double seconds_now() noexcept

cdef extern from *:
    """
    #define load_flag(flag) __atomic_load_n(flag, __ATOMIC_RELAXED)
    #define raise_flag(flag) __atomic_store_n(flag, 1, __ATOMIC_RELAXED)
    #define add_count(counter, amount) __atomic_fetch_add(counter, amount, __ATOMIC_RELAXED)
    """
    int load_flag(int* flag) noexcept nogil
    void raise_flag(int* flag) noexcept nogil
    int64_t add_count(int64_t* counter, int64_t amount) noexcept nogil  # returns the count before

cdef enum:
    # Taking the GIL can mean waiting for it.
    POLLS_A_SECOND = 10
    # In multiplications: about a millisecond, beside which a look at the clock costs nothing.
    WORK_BETWEEN_LOOKS = 1_000_000

cdef struct Interrupt:
    int (*poll)(void* context) noexcept nogil  # nonzero to stop
    void* context
    double last  # when it was called
    int stop

cdef struct Listener:
    # One thread's view of an interrupt. Only the calling thread polls; the others just read `stop`.
    Interrupt* interrupt  # may be null
    bint polls
    double work  # since the last look at the clock


cdef inline void poll_interrupt(Interrupt* interrupt) noexcept nogil:
    cdef double now = seconds_now()
    if interrupt.last == 0:
        interrupt.last = now
    elif (now - interrupt.last) * POLLS_A_SECOND > 1 and not load_flag(&interrupt.stop):
        if interrupt.poll(interrupt.context):
            raise_flag(&interrupt.stop)
        interrupt.last = seconds_now()


cdef inline bint interrupted(Listener* listener, double work) noexcept nogil:
    """Count `work`, roughly in multiplications, and say whether to stop."""
    if listener.interrupt == NULL:
        return False
    listener.work += work
    if listener.polls and listener.work > WORK_BETWEEN_LOOKS:
        listener.work = 0
        poll_interrupt(listener.interrupt)
    return load_flag(&listener.interrupt.stop)
