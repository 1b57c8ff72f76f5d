/* AddressSanitizer's poison, which makes it stop any access to some bytes.
 *
 * All that the heap can hand out is poisoned, except the requested bytes of live blocks. A piece's
 * poison is lifted before put_pages gets it. A region's outlasts the heap, and quarry_init and
 * quarry_add_region accept poisoned memory. Poisoning a region touches ASan's shadow of it, which
 * is an eighth of its size. ASan does not know who allocated a block: at a breakpoint on
 * __asan_on_error, quarry_lookup of a debug build tells that for a live one. */
#ifndef QR_POISON_H
#define QR_POISON_H

#include "build.h"

#if QR_ASAN
/* Weak, because a kernel's own address sanitizer need not have them. */
void __asan_poison_memory_region(void const volatile *, size_t) __attribute__((__weak__));
void __asan_unpoison_memory_region(void const volatile *, size_t) __attribute__((__weak__));

/* For a function that may touch poisoned bytes. */
#define QR_UNWATCHED QR_OUTLINE __attribute__((__no_sanitize_address__))

static void qr_poison(uintptr_t start, size_t size) {
  if (__asan_poison_memory_region) __asan_poison_memory_region((void *)start, size);
}

static void qr_unpoison(uintptr_t start, size_t size) {
  if (__asan_unpoison_memory_region) __asan_unpoison_memory_region((void *)start, size);
}
#else
#define QR_UNWATCHED QR_OUTLINE

#define qr_poison(start, size) ((void)((start) + (size)))
#define qr_unpoison(start, size) ((void)((start) + (size)))
#endif

#endif
