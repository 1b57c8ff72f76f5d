/* Words and bits, without libc or libgcc. */
#ifndef QR_BITS_H
#define QR_BITS_H

#include "build.h"

typedef uintptr_t qr_word;
enum { QR_WORD_SHIFT = sizeof(qr_word) == 8 ? 6 : 5, QR_WORD_BITS = 1 << QR_WORD_SHIFT };

QR_INLINE size_t qr_min(size_t a, size_t b) { return a < b ? a : b; }
QR_INLINE size_t qr_max(size_t a, size_t b) { return a > b ? a : b; }

/* a - b, or 0 if b is the larger. */
QR_INLINE size_t qr_sub_or_zero(size_t a, size_t b) { return a - qr_min(a, b); }

/* Also true for 0. */
QR_INLINE bool qr_is_power_of_two(size_t n) { return !(n & (n - 1)); }

/* In both, unit is a power of two. */
QR_INLINE size_t qr_round_down(size_t n, size_t unit) { return n & ~(unit - 1); }
QR_INLINE size_t qr_round_up(size_t n, size_t unit) { return qr_round_down(n + unit - 1, unit); }

/* The bit for an index into a bitmap, within its word. */
QR_INLINE qr_word qr_bit(size_t index) { return (qr_word)1 << index % QR_WORD_BITS; }

/* The first index of the word after the one that holds an index. */
QR_INLINE size_t qr_next_word(size_t index) { return (index | (QR_WORD_BITS - 1)) + 1; }

/* The bits for count indexes from first on, as far as they are in first's word. */
QR_INLINE qr_word qr_bit_range(size_t first, size_t count) {
  qr_word lowest = count < QR_WORD_BITS ? qr_bit(count) - 1 : ~(qr_word)0;
  return lowest << first % QR_WORD_BITS;
}

/* Adds up pairs of bits, then groups of four, then bytes, and then all the bytes at once. */
static inline unsigned qr_count_bits(qr_word bits) {
  const qr_word ones = ~(qr_word)0;
  bits -= bits >> 1 & ones / 3;
  bits = (bits & ones / 5) + (bits >> 2 & ones / 5);
  bits = (bits + (bits >> 4)) & ones / 17;
  return (unsigned)(bits * (ones / 255) >> (QR_WORD_BITS - 8));
}

/* The index of the lowest and of the highest set bit, in a word that is not 0. On other processors
 * the builtins would be calls into libgcc. */
#if defined(__x86_64__) || defined(__aarch64__)
QR_INLINE unsigned qr_lowest_bit(qr_word bits) { return (unsigned)__builtin_ctzll(bits); }
QR_INLINE unsigned qr_highest_bit(qr_word bits) { return 63 - (unsigned)__builtin_clzll(bits); }
#else
static unsigned qr_lowest_bit(qr_word bits) { return qr_count_bits(~bits & (bits - 1)); }

static unsigned qr_highest_bit(qr_word bits) {
  unsigned index = 0;
  for (unsigned step = QR_WORD_BITS / 2; step; step /= 2) {
    if (!(bits >> step)) continue;
    bits >>= step;
    index += step;
  }
  return index;
}
#endif

/* A hash in which different values give different results. */
static qr_word qr_scramble(qr_word value) {
  const qr_word golden_ratio = (qr_word)0x9e3779b97f4a7c15u;
  value = (value ^ value >> QR_WORD_BITS / 2) * golden_ratio;
  value = (value ^ value >> QR_WORD_BITS / 2) * golden_ratio;
  return value ^ value >> QR_WORD_BITS / 2;
}

#endif
