/* Junk: known bytes that give a stray write away. ASan alone needs none, so only the debug build
 * writes it and looks for it. Accesses are volatile so that no loop becomes a call of memset. */
#ifndef QR_JUNK_H
#define QR_JUNK_H

#include "bytes.h"
#include "poison.h"

/* Odd, and no valid pointer or plausible count when repeated. */
enum { QR_NEW_JUNK = 0xc7, QR_FREED_JUNK = 0xd9, QR_PAD_JUNK = 0xb3 };

/* As qr_fill, for bytes that ASan may have poisoned. */
QR_UNWATCHED void qr_overwrite(uintptr_t at, size_t size, uint8_t byte) {
  uintptr_t end = at + size;
  for (; at != end && at % sizeof(qr_word); at++) *(volatile uint8_t *)at = byte;
  for (; end - at >= sizeof(qr_word); at += sizeof(qr_word))
    *(volatile qr_any_word *)at = qr_repeat(byte);
  for (; at != end; at++) *(volatile uint8_t *)at = byte;
}

static void qr_junk(uintptr_t at, size_t size, uint8_t junk) {
  if (QR_DEBUG) qr_overwrite(at, size, junk);
}

/* The first byte that is not this junk, or 0. */
QR_UNWATCHED uintptr_t qr_first_changed(uintptr_t at, size_t size, uint8_t junk) {
  if (!QR_DEBUG) return 0;
  uintptr_t end = at + size;
  for (; at != end && at % sizeof(qr_word); at++)
    if (*(volatile uint8_t *)at != junk) return at;
  /* Whole words are skipped while they match. The last loop finds the byte. */
  while (end - at >= sizeof(qr_word) && *(volatile qr_any_word *)at == qr_repeat(junk))
    at += sizeof(qr_word);
  for (; at != end; at++)
    if (*(volatile uint8_t *)at != junk) return at;
  return 0;
}

/* As qr_copy and qr_checksum, for whole words that ASan may have poisoned. */

QR_UNWATCHED void qr_copy_words(void *to, const void *from, size_t size) {
  for (size_t i = 0; i < size / sizeof(qr_word); i++)
    ((volatile qr_any_word *)to)[i] = ((const qr_any_word *)from)[i];
}

QR_UNWATCHED qr_word qr_sum_words(qr_word sum, const void *from, size_t size) {
  for (size_t i = 0; i < size / sizeof(qr_word); i++)
    sum = qr_scramble(sum + ((const qr_any_word *)from)[i]);
  return sum;
}

#endif
