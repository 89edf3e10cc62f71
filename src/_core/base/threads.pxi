# Share numbered jobs among threads that live only for the call, so that a forked child is safe.
from libc.stdint cimport int64_t


cdef extern from "pythread.h" nogil:
    ctypedef void* PyThread_type_lock
    PyThread_type_lock PyThread_allocate_lock()
    void PyThread_free_lock(PyThread_type_lock lock)
    int PyThread_acquire_lock(PyThread_type_lock lock, int wait)
    int PyThread_acquire_lock_timed(PyThread_type_lock lock, long long microseconds, int interruptible)
    void PyThread_release_lock(PyThread_type_lock lock)
    int PY_LOCK_ACQUIRED

# Python's own call to start a thread reads the interpreter's state, and so needs the GIL.
cdef extern from "base/system.h" nogil:
    ctypedef struct SystemThread:
        pass
    bint start_thread(SystemThread* thread, void (*function)(void*) noexcept nogil, void* argument)
    void join_thread(SystemThread* thread)

cdef enum:
    # How long the caller waits for another thread before it looks for an interrupt.
    WAIT_MICROSECONDS = 50_000

cdef struct Queue:
    Job job
    void* context
    int64_t items
    int64_t next
    int failed

cdef struct Thread:
    Queue* queue
    int number
    SystemThread handle
    PyThread_type_lock busy


cdef void drain(Queue* queue, int thread) noexcept nogil:
    cdef int64_t item = add_count(&queue.next, 1)
    while item < queue.items and not load_flag(&queue.failed):
        if queue.job(queue.context, item, thread):
            raise_flag(&queue.failed)
        item = add_count(&queue.next, 1)


cdef void work(void* argument) noexcept nogil:
    cdef Thread* thread = <Thread*>argument
    drain(thread.queue, thread.number)
    PyThread_release_lock(thread.busy)


cdef bint launch(Thread* thread) noexcept nogil:
    thread.busy = PyThread_allocate_lock()
    if thread.busy == NULL:
        return False
    PyThread_acquire_lock(thread.busy, 1)
    if start_thread(&thread.handle, work, thread):
        return True
    PyThread_release_lock(thread.busy)
    PyThread_free_lock(thread.busy)
    return False


cdef int run_jobs(Job job, void* context, int64_t items, int threads, Interrupt* interrupt) noexcept nogil:
    """Run every job, or stop after one fails. The caller is thread 0, and does all if no thread starts."""
    cdef Queue queue = Queue(job, context, items, 0, 0)
    cdef Thread others[MOST_THREADS]
    cdef int number, started = 1
    while started < min(threads, items, <int64_t>MOST_THREADS):
        others[started].queue = &queue
        others[started].number = started
        if not launch(&others[started]):
            break
        started += 1
    drain(&queue, 0)
    for number in range(1, started):
        while PyThread_acquire_lock_timed(others[number].busy, WAIT_MICROSECONDS, 0) != PY_LOCK_ACQUIRED:
            if interrupt != NULL:
                poll_interrupt(interrupt)
        join_thread(&others[number].handle)
        PyThread_release_lock(others[number].busy)
        PyThread_free_lock(others[number].busy)
    return ABORTED if queue.failed else 0
