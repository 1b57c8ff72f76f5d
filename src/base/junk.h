/* Junk: known bytes that give a stray write away. ASan alone needs none, so only the debug build
 * writes it and looks for it. Accesses are volatile so that no loop becomes a call of memset. */
#ifndef QR_JUNK_H
#define QR_JUNK_H

#include "bytes.h"
#include "poison.h"

/* Odd, and no valid pointer or plausible count when repeated. */
enum { QR_NEW_JUNK = 0xc7, QR_FREED_JUNK = 0xd9, QR_PAD_JUNK = 0xb3 };

QR_UNWATCHED void qr_junk(uintptr_t at, size_t size, uint8_t junk) {
  if (!QR_DEBUG) return;
  qr_word word = ~(qr_word)0 / 0xff * junk;
  for (; size && at % sizeof word; size--) *(volatile uint8_t *)at++ = junk;
  for (; size >= sizeof word; size -= sizeof word, at += sizeof word)
    *(volatile qr_any_word *)at = word;
  for (; size; size--) *(volatile uint8_t *)at++ = junk;
}

/* The first byte that is not this junk, or 0. */
QR_UNWATCHED uintptr_t qr_first_changed(uintptr_t at, size_t size, uint8_t junk) {
  if (!QR_DEBUG) return 0;
  qr_word word = ~(qr_word)0 / 0xff * junk;
  for (; size && at % sizeof word; size--, at++)
    if (*(volatile uint8_t *)at != junk) return at;
  for (; size >= sizeof word && *(volatile qr_any_word *)at == word; size -= sizeof word)
    at += sizeof word;
  for (; size; size--, at++)
    if (*(volatile uint8_t *)at != junk) return at;
  return 0;
}

QR_UNWATCHED void qr_copy_words(void *to, const void *from, size_t size) {
  for (size_t i = 0; i < size / sizeof(qr_word); i++)
    ((volatile qr_any_word *)to)[i] = ((const qr_any_word *)from)[i];
}

QR_UNWATCHED qr_word qr_checksum(qr_word sum, const void *from, size_t size) {
  for (size_t i = 0; i < size / sizeof(qr_word); i++)
    sum = qr_scramble(sum + ((const qr_any_word *)from)[i]);
  return sum;
}

#endif
