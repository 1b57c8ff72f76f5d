/* Junk and poison: the only code that touches bytes which ASan holds to be off limits. */
#ifndef QR_DEBUG_BYTES_H
#define QR_DEBUG_BYTES_H

#include "layout.h"

/* Odd, and no valid pointer or plausible count when repeated. */
enum { QR_NEW_JUNK = 0xc7, QR_FREED_JUNK = 0xd9, QR_PAD_JUNK = 0xb3 };

#if QR_ASAN
/* Weak, because a kernel's own address sanitizer need not have them. */
void __asan_poison_memory_region(void const volatile *, size_t) __attribute__((weak));
void __asan_unpoison_memory_region(void const volatile *, size_t) __attribute__((weak));

#define QR_UNWATCHED QR_OUTLINE __attribute__((no_sanitize_address))

static void qr_poison(uintptr_t start, size_t size) {
  if (__asan_poison_memory_region) __asan_poison_memory_region((void *)start, size);
}

static void qr_unpoison(uintptr_t start, size_t size) {
  if (__asan_unpoison_memory_region) __asan_unpoison_memory_region((void *)start, size);
}
#else
#define QR_UNWATCHED QR_OUTLINE

static void qr_poison(uintptr_t start, size_t size) { (void)start, (void)size; }
static void qr_unpoison(uintptr_t start, size_t size) { (void)start, (void)size; }
#endif

/* The memory may still bear the poison of an earlier heap. */
static void qr_on_region(uintptr_t base, size_t size, uintptr_t first_page, size_t pages) {
  uintptr_t start = first_page * QR_PAGE, end = start + pages * QR_PAGE;
  qr_unpoison(end, size - (end - base));
  qr_poison(start, end - start);
}

/* Accesses are volatile so that no loop becomes a call of memset or memcpy. ASan alone needs no
 * junk, so only the debug build writes it and looks for it. */

QR_UNWATCHED void qr_junk(uintptr_t at, uintptr_t end, uint8_t junk) {
  if (!QR_DEBUG) return;
  qr_word word = ~(qr_word)0 / 0xff * junk;
  for (; at < end && at % sizeof word; at++) *(volatile uint8_t *)at = junk;
  for (; end - at >= sizeof word; at += sizeof word) *(volatile qr_any_word *)at = word;
  for (; at < end; at++) *(volatile uint8_t *)at = junk;
}

/* The first byte that is not this junk, or 0. */
QR_UNWATCHED uintptr_t qr_find_stain(uintptr_t at, uintptr_t end, uint8_t junk) {
  if (!QR_DEBUG) return 0;
  qr_word word = ~(qr_word)0 / 0xff * junk;
  for (; at < end && at % sizeof word; at++)
    if (*(volatile uint8_t *)at != junk) return at;
  while (end - at >= sizeof word && *(volatile qr_any_word *)at == word) at += sizeof word;
  for (; at < end; at++)
    if (*(volatile uint8_t *)at != junk) return at;
  return 0;
}

QR_UNWATCHED void qr_copy_words(void *to, const void *from, size_t size) {
  for (size_t i = 0; i < size / sizeof(qr_word); i++)
    ((volatile qr_any_word *)to)[i] = ((const qr_any_word *)from)[i];
}

#endif
