/* Compiled apart, because <windows.h> makes macros of ordinary words such as `near` and `far`. */
#include "system.h"

#include <stdint.h>

/* Linux's usual size, which BLAS and the user's own families may count on. The default is 128 KiB with musl
   and 512 KiB on macOS. It is address space: only the pages that are touched take memory. */
#define STACK_BYTES (8 << 20)

#ifdef _WIN32

#define WIN32_LEAN_AND_MEAN
#include <process.h>
#include <windows.h>

static unsigned __stdcall enter(void *record) {
    SystemThread *thread = record;
    thread->function(thread->argument);
    return 0;
}

int start_thread(SystemThread *thread, void (*function)(void *argument), void *argument) {
    thread->function = function;
    thread->argument = argument;
    thread->handle = (void *)_beginthreadex(NULL, STACK_BYTES, enter, thread,
                                            STACK_SIZE_PARAM_IS_A_RESERVATION, NULL);
    return thread->handle != NULL;
}

void join_thread(SystemThread *thread) {
    WaitForSingleObject(thread->handle, INFINITE);
    CloseHandle(thread->handle);
}

double seconds_now(void) {
    LARGE_INTEGER ticks, ticks_a_second;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&ticks_a_second);
    return (double)ticks.QuadPart / (double)ticks_a_second.QuadPart;
}

void doze(void) { Sleep(1); }

#else

#include <sys/mman.h>
#include <time.h>

#define DOZE_NANOSECONDS 200000

static void *enter(void *record) {
    SystemThread *thread = record;
    thread->function(thread->argument);
    return NULL;
}

int start_thread(SystemThread *thread, void (*function)(void *argument), void *argument) {
    pthread_attr_t attributes;
    thread->function = function;
    thread->argument = argument;
    if (pthread_attr_init(&attributes) != 0) return 0;
    int started = pthread_attr_setstacksize(&attributes, STACK_BYTES) == 0
                  && pthread_create(&thread->handle, &attributes, enter, thread) == 0;
    pthread_attr_destroy(&attributes);
    return started;
}

void join_thread(SystemThread *thread) { pthread_join(thread->handle, NULL); }

double seconds_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

void doze(void) {
    struct timespec span = {0, DOZE_NANOSECONDS};
    nanosleep(&span, NULL);
}

#endif

void ask_for_huge_pages(void *piece, size_t size) {
#ifdef MADV_HUGEPAGE
    const uintptr_t page = 2 << 20;
    uintptr_t first = ((uintptr_t)piece + page - 1) & -page, last = ((uintptr_t)piece + size) & -page;
    if (first < last) madvise((void *)first, last - first, MADV_HUGEPAGE);
#else
    (void)piece, (void)size;
#endif
}
