# Lets Ctrl-C, or a progress bar, into a long computation without holding the GIL.
from glmcore._core.records cimport Scratch, Watch


cdef extern from *:
    """
    #include <time.h>
    static inline double seconds_now(void) {
        struct timespec now;
        clock_gettime(CLOCK_MONOTONIC, &now);
        return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
    }
    #define load_flag(flag) __atomic_load_n(flag, __ATOMIC_RELAXED)
    #define raise_flag(flag) __atomic_store_n(flag, 1, __ATOMIC_RELAXED)
    """
    double seconds_now() noexcept nogil
    int load_flag(int* flag) noexcept nogil
    void raise_flag(int* flag) noexcept nogil


cdef inline void poll_watch(Watch* watch) noexcept nogil:
    """Poll at most ten times a second, since taking the GIL can mean waiting for it."""
    cdef double now = seconds_now()
    if watch.last == 0:
        watch.last = now
    elif now - watch.last > 0.1 and watch.poll != NULL and not load_flag(&watch.stop):
        if watch.poll(watch.context):
            raise_flag(&watch.stop)
        watch.last = seconds_now()


cdef inline bint interrupted(Scratch* scratch, double work) noexcept nogil:
    """Count `work`, roughly in multiplications, and say whether to stop."""
    if scratch.watch == NULL:
        return False
    scratch.work += work
    if scratch.polls and scratch.work > 1e6:
        scratch.work = 0
        poll_watch(scratch.watch)
    return load_flag(&scratch.watch.stop)
