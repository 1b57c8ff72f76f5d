/* Filling, copying and summing memory. The empty asm statements keep the compiler from turning
 * these loops into calls of memset and memcpy. */
#ifndef QR_BYTES_H
#define QR_BYTES_H

#include "bits.h"

typedef qr_word __attribute__((__may_alias__)) qr_any_word;

QR_OUTLINE void qr_fill(void *to, uint8_t byte, size_t size) {
  qr_any_word *word = to, value = ~(qr_word)0 / 0xff * byte;
#if QR_X86_ASM
  if (size >= 1024) { /* from here the string instruction repays its slow start */
    size_t words = size / sizeof *word;
    __asm__ volatile("rep stos %2, (%0)" : "+D"(word), "+c"(words) : "a"(value) : "memory");
    size %= sizeof *word;
  }
#endif
  if ((uintptr_t)to % sizeof *word == 0) {
    for (; size >= 8 * sizeof *word; size -= 8 * sizeof *word, word += 8) {
      word[0] = word[1] = word[2] = word[3] = word[4] = word[5] = word[6] = word[7] = value;
      __asm__ volatile("" ::: "memory");
    }
    QR_PLAIN_LOOP
    for (; size >= sizeof *word; size -= sizeof *word) *(volatile qr_any_word *)word++ = value;
  }
  QR_PLAIN_LOOP
  while (size) ((volatile uint8_t *)word)[--size] = byte;
}

QR_INLINE void qr_zero(void *to, size_t size) { qr_fill(to, 0, size); }

/* The two may overlap if to is the lower. */
QR_OUTLINE void qr_copy(void *to, const void *from, size_t size) {
  size_t done = 0;
  if (((uintptr_t)to | (uintptr_t)from) % sizeof(qr_word) == 0)
    for (; size - done >= sizeof(qr_word); done += sizeof(qr_word)) {
      ((qr_any_word *)to)[done / sizeof(qr_word)] =
          ((const qr_any_word *)from)[done / sizeof(qr_word)];
      __asm__ volatile("" ::: "memory");
    }
  for (; done < size; done++) {
    // NOLINTNEXTLINE(clang-analyzer-core.uninitialized.Assign): padding may be copied
    ((char *)to)[done] = ((const char *)from)[done];
    __asm__ volatile("" ::: "memory");
  }
}

/* A seal: the checksum of some fields, which is stored beside them so that quarry_check can tell
 * when they have been overwritten. The fields lie in [from, to), and fill whole words. */
QR_COLD uint32_t qr_seal(const void *from, const void *to) {
  qr_word sum = (uintptr_t)from;
  for (const qr_any_word *word = from; (const void *)word < to; word++)
    sum = 0x9e3779b1u * sum + *word;
  return (uint32_t)qr_scramble(sum);
}

#endif
