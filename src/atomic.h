/* Atomic loads and stores, and the one read-modify-write that the core uses. */
#ifndef QR_ATOMIC_H
#define QR_ATOMIC_H

#include "bits.h"

#define QR_RELAXED __ATOMIC_RELAXED
#define QR_ACQUIRE __ATOMIC_ACQUIRE
#define QR_RELEASE __ATOMIC_RELEASE
#define QR_SEQ_CST __ATOMIC_SEQ_CST

#if defined(__has_feature)
#define QR_HAS_FEATURE(name) __has_feature(name)
#else
#define QR_HAS_FEATURE(name) 0
#endif

#define qr_compiler_barrier() __atomic_signal_fence(QR_SEQ_CST)

/* Orders earlier stores before later ones. TSan has no model of fences, and gcc refuses them. */
#if defined(__SANITIZE_THREAD__) || QR_HAS_FEATURE(thread_sanitizer)
#define qr_store_barrier() qr_compiler_barrier()
#else
#define qr_store_barrier() __atomic_thread_fence(QR_RELEASE)
#endif

#define qr_load(from, order) __atomic_load_n(from, order)

#if defined(__riscv) && !defined(__clang__)
/* gcc 12 makes an amoswap of every atomic store. This is the ISA manual's own mapping. */
#define qr_store(to, value, order)                                                                 \
  do {                                                                                             \
    if ((order) != QR_RELAXED) __asm__ volatile("fence rw, w" ::: "memory");                       \
    *(volatile __typeof__(*(to)) *)(to) = (value);                                                 \
  } while (0)
#else
#define qr_store(to, value, order) __atomic_store_n(to, value, order)
#endif

/* Compare and swap, sequentially consistent. It is spelt out where the builtin would be a call into
 * libgcc or libatomic: for -march=i386 (it takes a 486), and on AArch64. */
QR_INLINE bool qr_cas(qr_word *word, qr_word expected, qr_word desired) {
#if defined(__i386__)
  qr_word seen = expected;
  __asm__ volatile("lock cmpxchgl %2, %1"
                   : "+a"(seen), "+m"(*word)
                   : "r"(desired)
                   : "memory", "cc");
  return seen == expected;
#elif defined(__aarch64__) && !defined(__SANITIZE_THREAD__) && !QR_HAS_FEATURE(thread_sanitizer)
  qr_word seen;
  unsigned lost;
  __asm__ volatile("1: ldaxr %0, %2\n cmp %0, %3\n b.ne 2f\n stlxr %w1, %4, %2\n cbnz %w1, 1b\n2:"
                   : "=&r"(seen), "=&r"(lost), "+Q"(*word)
                   : "r"(expected), "r"(desired)
                   : "memory", "cc");
  return seen == expected;
#elif defined(__riscv) && !defined(__clang__)
  /* gcc 12 does not use the ISA manual's sequence, so later accesses get a fence of their own. */
  bool swapped = __atomic_compare_exchange_n(word, &expected, desired, 0, QR_SEQ_CST, QR_SEQ_CST);
  __asm__ volatile("fence rw, rw" ::: "memory");
  return swapped;
#else
  return __atomic_compare_exchange_n(word, &expected, desired, 0, QR_SEQ_CST, QR_SEQ_CST);
#endif
}

static inline void qr_clear_bits(qr_word *word, qr_word bits) {
  qr_word seen;
  do seen = qr_load(word, QR_RELAXED);
  while (!qr_cas(word, seen, seen & ~bits));
}

/* For a counter that has one writer at a time, and readers that hold no lock. */
QR_INLINE void qr_add(qr_word *counter, qr_word amount) {
  qr_store(counter, *counter + amount, QR_RELAXED);
}

#endif
