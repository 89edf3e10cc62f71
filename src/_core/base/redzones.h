/* Lets AddressSanitizer see an overrun between the pieces of one allocation. Other builds pay nothing.
 *
 * The allocation starts out poisoned, and each piece is opened as it is taken. Memory that a caller owns is
 * opened whole before it goes back.
 */
#ifndef GLMCORE_REDZONES_H
#define GLMCORE_REDZONES_H

#include <stddef.h>

#if defined(__SANITIZE_ADDRESS__)
#define RED_ZONE 64
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define RED_ZONE 64
#endif
#endif

#ifdef RED_ZONE
#include <sanitizer/asan_interface.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Doubles made of this byte are NaN, so a read of what was never written spoils the answer. */
#define UNWRITTEN 0xff

static inline void poison_workspace(char *base, size_t size) {
    memset(base, UNWRITTEN, size);
    __asan_poison_memory_region(base, size);
}

static inline void open_piece(char *piece, size_t size) { __asan_unpoison_memory_region(piece, size); }

/* LAPACK is not instrumented, so its overruns show only by what they leave behind. */
__attribute__((no_sanitize("address"), noinline, unused))
static void check_red_zones(char *base, size_t size) {
    char *byte = base, *end = base + size;
    while (base && byte < end && (byte = __asan_region_is_poisoned(byte, (size_t)(end - byte))))
        for (; byte < end && __asan_address_is_poisoned(byte); byte++)
            if ((unsigned char)*byte != UNWRITTEN) {
                fprintf(stderr, "glmcore: the red zone at byte %td of a workspace was overwritten\n", byte - base);
                abort();
            }
}
#else
#define RED_ZONE 0
#define poison_workspace(base, size) ((void)(base), (void)(size))
#define open_piece(piece, size) ((void)(piece), (void)(size))
#define check_red_zones(base, size) ((void)(base), (void)(size))
#endif

#endif
