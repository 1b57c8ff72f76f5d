/* Words, bits and bytes, without libc or libgcc. */
#ifndef QR_BITS_H
#define QR_BITS_H

#include "quarry.h"

#define QR_INLINE static inline __attribute__((always_inline, unused))
/* Keeps a slow path, and its stack frame, out of its caller. */
#define QR_OUTLINE static __attribute__((noinline, unused))
/* The same, for a rare path: it is compiled for size. */
#define QR_COLD static __attribute__((noinline, cold, unused))
#define qr_unlikely(condition) __builtin_expect(!!(condition), 0)

typedef uintptr_t qr_word;
enum { QR_WORD_SHIFT = sizeof(qr_word) == 8 ? 6 : 5, QR_WORD_BITS = 1 << QR_WORD_SHIFT };

static inline size_t qr_min(size_t a, size_t b) { return a < b ? a : b; }
static inline size_t qr_max(size_t a, size_t b) { return a > b ? a : b; }
static inline bool qr_is_power_of_two(size_t n) { return !(n & (n - 1)); } /* or 0 */
static inline size_t qr_round_up(size_t n, size_t unit) { return (n + unit - 1) & ~(unit - 1); }

QR_INLINE qr_word qr_bit(size_t index) { return (qr_word)1 << index % QR_WORD_BITS; }

/* Both compilers take up to five instructions for what x86 does in one. */
QR_INLINE qr_word qr_with_bit(qr_word bits, size_t index) {
#ifdef __x86_64__
  __asm__("bts %1, %0" : "+r"(bits) : "r"(index) : "cc");
  return bits;
#else
  return bits | qr_bit(index);
#endif
}

/* Clears a bit, and says whether it was set. */
QR_INLINE bool qr_take_bit(qr_word *bits, size_t index) {
  bool was_set;
#if defined(__x86_64__) && defined(__GCC_ASM_FLAG_OUTPUTS__)
  __asm__("btr %2, %0" : "+r"(*bits), "=@ccc"(was_set) : "r"(index));
#else
  was_set = *bits & qr_bit(index);
  *bits &= ~qr_bit(index);
#endif
  return was_set;
}

/* count bits, from first's place in its word upwards, as far as they fit. */
static inline qr_word qr_bit_range(size_t first, size_t count) {
  return (count < QR_WORD_BITS ? qr_bit(count) - 1 : ~(qr_word)0) << first % QR_WORD_BITS;
}

static inline unsigned qr_count_bits(qr_word bits) {
  const qr_word ones = ~(qr_word)0;
  bits -= bits >> 1 & ones / 3;
  bits = (bits & ones / 5) + (bits >> 2 & ones / 5);
  bits = (bits + (bits >> 4)) & ones / 17;
  return (unsigned)(bits * (ones / 255) >> (QR_WORD_BITS - 8));
}

/* bits must not be 0. */
static inline unsigned qr_lowest_bit(qr_word bits) {
#if defined(__x86_64__) || defined(__aarch64__)
  return (unsigned)__builtin_ctzll(bits);
#elif defined(__i386__)
  return (unsigned)__builtin_ctz(bits);
#else
  return qr_count_bits(~bits & (bits - 1));
#endif
}

/* Takes the lowest run of set bits out of a word that has one. Returns its end. */
QR_INLINE unsigned qr_take_bit_run(qr_word *bits, unsigned *start) {
  qr_word carried = *bits + (*bits & -*bits);
  *start = qr_lowest_bit(*bits);
  *bits &= carried;
  return carried ? qr_lowest_bit(carried) : QR_WORD_BITS;
}

/* The empty asm statements keep the compiler from turning these loops into memset and memcpy. */
typedef qr_word __attribute__((may_alias)) qr_any_word;

QR_OUTLINE void qr_zero(void *to, size_t size) {
  char *at = to, *end = at + size;
  if ((uintptr_t)at % sizeof(qr_word) == 0)
    for (; (size_t)(end - at) >= sizeof(qr_word); at += sizeof(qr_word)) {
      *(qr_any_word *)(void *)at = 0;
      __asm__ volatile("" ::: "memory");
    }
  for (; at < end; at++) {
    *at = 0;
    __asm__ volatile("" ::: "memory");
  }
}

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

#endif
