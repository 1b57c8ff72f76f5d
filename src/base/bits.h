/* Words and bits, without libc or libgcc. */
#ifndef QR_BITS_H
#define QR_BITS_H

#include "build.h"

typedef uintptr_t qr_word;
enum { QR_WORD_SHIFT = sizeof(qr_word) == 8 ? 6 : 5, QR_WORD_BITS = 1 << QR_WORD_SHIFT };

QR_INLINE size_t qr_min(size_t a, size_t b) { return a < b ? a : b; }
QR_INLINE size_t qr_max(size_t a, size_t b) { return a > b ? a : b; }
QR_INLINE bool qr_is_power_of_two(size_t n) { return !(n & (n - 1)); } /* or 0 */
QR_INLINE size_t qr_round_up(size_t n, size_t unit) { return (n + unit - 1) & ~(unit - 1); }

QR_INLINE qr_word qr_bit(size_t index) { return (qr_word)1 << index % QR_WORD_BITS; }

/* count bits, from first's place in its word upwards, as far as they fit. */
QR_INLINE qr_word qr_bit_range(size_t first, size_t count) {
  return (count < QR_WORD_BITS ? qr_bit(count) - 1 : ~(qr_word)0) << first % QR_WORD_BITS;
}

QR_INLINE unsigned qr_count_bits(qr_word bits) {
  const qr_word ones = ~(qr_word)0;
  bits -= bits >> 1 & ones / 3;
  bits = (bits & ones / 5) + (bits >> 2 & ones / 5);
  bits = (bits + (bits >> 4)) & ones / 17;
  return (unsigned)(bits * (ones / 255) >> (QR_WORD_BITS - 8));
}

/* Of a word that is not 0. Elsewhere the builtins would be calls into libgcc. */
#if defined(__x86_64__) || defined(__aarch64__)
QR_INLINE unsigned qr_lowest_bit(qr_word bits) { return (unsigned)__builtin_ctzll(bits); }
QR_INLINE unsigned qr_highest_bit(qr_word bits) { return 63 - (unsigned)__builtin_clzll(bits); }
#else
QR_INLINE unsigned qr_lowest_bit(qr_word bits) { return qr_count_bits(~bits & (bits - 1)); }
QR_INLINE unsigned qr_highest_bit(qr_word bits) {
  unsigned index = 0;
  for (unsigned step = QR_WORD_BITS / 2; step; step /= 2)
    if (bits >> step) bits >>= step, index += step;
  return index;
}
#endif

/* Takes the lowest run of set bits out of a word that has one. Returns its end. */
QR_INLINE unsigned qr_take_bit_run(qr_word *bits, unsigned *start) {
  qr_word carried = *bits + (*bits & -*bits);
  *start = qr_lowest_bit(*bits);
  *bits &= carried;
  return carried ? qr_lowest_bit(carried) : QR_WORD_BITS;
}

/* Different values give different results. */
QR_INLINE qr_word qr_scramble(qr_word value) {
  value = (value ^ value >> QR_WORD_BITS / 2) * (qr_word)0x9e3779b97f4a7c15u;
  value = (value ^ value >> QR_WORD_BITS / 2) * (qr_word)0x9e3779b97f4a7c15u;
  return value ^ value >> QR_WORD_BITS / 2;
}

#endif
