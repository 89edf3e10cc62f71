/* All that the core asks of the operating system: threads, the clock, sleep and huge pages. */
#ifndef GLMCORE_SYSTEM_H
#define GLMCORE_SYSTEM_H

#include <stddef.h>
#ifndef _WIN32
#include <pthread.h>
#endif

typedef struct {
    void (*function)(void *argument);
    void *argument;
#ifdef _WIN32
    void *handle;
#else
    pthread_t handle;
#endif
} SystemThread;

/* Returns whether it started. If so, `thread` must stay where it is until it has been joined. */
int start_thread(SystemThread *thread, void (*function)(void *argument), void *argument);

void join_thread(SystemThread *thread);

/* From an arbitrary origin. It never goes back. */
double seconds_now(void);

/* Sleep for a moment, between two looks at something that another thread is making. */
void doze(void);

/* Only a hint, and only Linux takes it. */
void ask_for_huge_pages(void *piece, size_t size);

#endif
