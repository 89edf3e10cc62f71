"""Share numbered jobs among threads that live only for the call, so that a forked child is safe."""
from libc.stdint cimport int64_t

from glmcore._core.records cimport ABORTED, Watch
from glmcore._core.watch cimport load_flag, poll_watch, raise_flag


cdef extern from "pythread.h" nogil:
    ctypedef void* PyThread_type_lock
    PyThread_type_lock PyThread_allocate_lock()
    void PyThread_free_lock(PyThread_type_lock lock)
    int PyThread_acquire_lock(PyThread_type_lock lock, int wait)
    int PyThread_acquire_lock_timed(PyThread_type_lock lock, long long microseconds, int interruptible)
    void PyThread_release_lock(PyThread_type_lock lock)
    int PY_LOCK_ACQUIRED

# Python's own call to start a thread reads the interpreter's state, and so needs the GIL.
cdef extern from "<pthread.h>" nogil:
    ctypedef struct pthread_t:
        pass
    int pthread_create(pthread_t* thread, const void* attributes, void* (*function)(void*) noexcept nogil,
                       void* argument)
    int pthread_join(pthread_t thread, void** result)

cdef extern from *:
    """
    #define claim_next(counter) __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED)
    """
    int64_t claim_next(int64_t* counter) noexcept nogil

cdef struct Queue:
    Job job
    void* context
    int64_t items
    int64_t next
    int failed

cdef struct Worker:
    Queue* queue
    int number
    pthread_t thread
    PyThread_type_lock busy


cdef void drain(Queue* queue, int worker) noexcept nogil:
    cdef int64_t item = claim_next(&queue.next)
    while item < queue.items and not load_flag(&queue.failed):
        if queue.job(queue.context, item, worker):
            raise_flag(&queue.failed)
        item = claim_next(&queue.next)


cdef void* work(void* argument) noexcept nogil:
    cdef Worker* worker = <Worker*>argument
    drain(worker.queue, worker.number)
    PyThread_release_lock(worker.busy)
    return NULL


cdef bint launch(Worker* worker) noexcept nogil:
    worker.busy = PyThread_allocate_lock()
    if worker.busy == NULL:
        return False
    PyThread_acquire_lock(worker.busy, 1)
    if pthread_create(&worker.thread, NULL, work, worker) == 0:
        return True
    PyThread_release_lock(worker.busy)
    PyThread_free_lock(worker.busy)
    return False


cdef int run_jobs(Job job, void* context, int64_t items, int threads, Watch* watch) noexcept nogil:
    """Run every job, or stop after one fails. The caller is worker 0, and does all if no thread starts."""
    cdef Queue queue = Queue(job, context, items, 0, 0)
    cdef Worker workers[MOST_THREADS]
    cdef int number, started = 1
    while started < min(threads, items, <int64_t>MOST_THREADS):
        workers[started].queue = &queue
        workers[started].number = started
        if not launch(&workers[started]):
            break
        started += 1
    drain(&queue, 0)
    for number in range(1, started):
        while PyThread_acquire_lock_timed(workers[number].busy, 50_000, 0) != PY_LOCK_ACQUIRED:
            if watch != NULL:
                poll_watch(watch)
        pthread_join(workers[number].thread, NULL)
        PyThread_release_lock(workers[number].busy)
        PyThread_free_lock(workers[number].busy)
    return ABORTED if queue.failed else 0
