/* Filling, copying and summing memory. The barriers keep the compiler from turning these loops into
 * calls of memset and memcpy, which a kernel need not have. */
#ifndef QR_BYTES_H
#define QR_BYTES_H

#include "bits.h"

typedef qr_word __attribute__((__may_alias__)) qr_any_word;

#define qr_keep_loop() __asm__ volatile("" ::: "memory")

/* A word that has this value in each byte. */
QR_INLINE qr_word qr_repeat(uint8_t byte) { return ~(qr_word)0 / 0xff * byte; }

QR_OUTLINE void qr_fill(void *to, uint8_t byte, size_t size) {
  qr_any_word *word = to;
  qr_word value = qr_repeat(byte);
  size_t words = (uintptr_t)to % sizeof *word ? 0 : size / sizeof *word;
  size_t done = words * sizeof *word;
#if QR_X86_ASM
  if (size >= QR_LEAST_STRING)
    __asm__ volatile("rep stos %2, (%0)" : "+D"(word), "+c"(words) : "a"(value) : "memory");
#endif
  for (; words >= 8; words -= 8) {
    word[0] = word[1] = word[2] = word[3] = word[4] = word[5] = word[6] = word[7] = value;
    word += 8;
    qr_keep_loop();
  }
  for (; words; words--) {
    *word++ = value;
    qr_keep_loop();
  }
  for (; done < size; done++) {
    ((uint8_t *)to)[done] = byte;
    qr_keep_loop();
  }
}

QR_INLINE void qr_zero(void *to, size_t size) { qr_fill(to, 0, size); }

/* The two may overlap if to is the lower. */
QR_OUTLINE void qr_copy(void *to, const void *from, size_t size) {
  qr_any_word *target = to;
  const qr_any_word *source = from;
  size_t words = ((uintptr_t)to | (uintptr_t)from) % sizeof *target ? 0 : size / sizeof *target;
  size_t done = words * sizeof *target;
#if QR_X86_ASM && defined(__x86_64__)
  if (size >= QR_LEAST_STRING)
    __asm__ volatile("rep movsq" : "+D"(target), "+S"(source), "+c"(words) : : "memory");
#endif
  for (; words; words--) {
    *target++ = *source++; // NOLINT(clang-analyzer-core.uninitialized.Assign): padding is copied
    qr_keep_loop();
  }
  for (; done < size; done++) {
    // NOLINTNEXTLINE(clang-analyzer-core.uninitialized.Assign): the same
    ((char *)to)[done] = ((const char *)from)[done];
    qr_keep_loop();
  }
}

/* A checksum is stored beside fields that seldom change, so that quarry_check can tell when they
 * have been overwritten. The fields lie in [from, to), and fill whole words. */
QR_COLD uint32_t qr_checksum(const void *from, const void *to) {
  const qr_word large_odd_factor = 0x9e3779b1u;
  qr_word sum = (uintptr_t)from;
  for (const qr_any_word *word = from; (const void *)word < to; word++)
    sum = large_odd_factor * sum + *word;
  return (uint32_t)qr_scramble(sum);
}

#endif
