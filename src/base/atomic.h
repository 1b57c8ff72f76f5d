/* Atomic loads and stores, barriers, and the one read-modify-write that the core uses. */
#ifndef QR_ATOMIC_H
#define QR_ATOMIC_H

#include "bits.h"

#define QR_RELAXED __ATOMIC_RELAXED
#define QR_ACQUIRE __ATOMIC_ACQUIRE
#define QR_RELEASE __ATOMIC_RELEASE
#define QR_SEQ_CST __ATOMIC_SEQ_CST

#define qr_compiler_barrier() __asm__ volatile("" ::: "memory")
#define qr_volatile(place) (*(volatile __typeof__(*(place)) *)(place))

/* qr_load_barrier keeps earlier loads before later ones, and qr_store_barrier earlier accesses
 * before later stores. TSan has no model of barriers, and gcc refuses them there. */
#if QR_PROTOCOL == QR_ALONE || QR_TSAN
#define qr_load_barrier() qr_compiler_barrier()
#define qr_store_barrier() qr_compiler_barrier()
#define qr_full_barrier() qr_compiler_barrier()
#elif QR_X86_ASM
/* x86 keeps those orders by itself. clang would move a plain load across the builtin barriers. */
#define qr_load_barrier() qr_compiler_barrier()
#define qr_store_barrier() qr_compiler_barrier()
#define qr_full_barrier() __atomic_thread_fence(QR_SEQ_CST)
#elif defined(__riscv)
/* gcc 12 makes the strongest instruction of every barrier. */
#define qr_load_barrier() __asm__ volatile("fence r, rw" ::: "memory")
#define qr_store_barrier() __asm__ volatile("fence rw, w" ::: "memory")
#define qr_full_barrier() __asm__ volatile("fence rw, rw" ::: "memory")
#else
#define qr_load_barrier() __atomic_thread_fence(QR_ACQUIRE)
#define qr_store_barrier() __atomic_thread_fence(QR_RELEASE)
#define qr_full_barrier() __atomic_thread_fence(QR_SEQ_CST)
#endif

#if QR_PROTOCOL == QR_ALONE || (defined(__riscv) && !QR_TSAN)
/* One CPU needs no atomic instruction. For RISC-V, gcc 12 makes an amoswap of every atomic store;
 * here a sequentially consistent store has its barrier after it, so that a load needs none before.
 */
#define qr_load(from, ordering)                                                                    \
  __extension__({                                                                                  \
    __typeof__(*(from)) qr_loaded = qr_volatile(from);                                             \
    if ((ordering) != QR_RELAXED) qr_load_barrier();                                               \
    qr_loaded;                                                                                     \
  })
#define qr_store(to, value, ordering)                                                              \
  do {                                                                                             \
    if ((ordering) != QR_RELAXED) qr_store_barrier();                                              \
    qr_volatile(to) = (value);                                                                     \
    if ((ordering) == QR_SEQ_CST) qr_full_barrier();                                               \
  } while (0)
#else
#define qr_load(from, ordering) __atomic_load_n(from, ordering)
#define qr_store(to, value, ordering) __atomic_store_n(to, value, ordering)
#endif

/* A load whose value is used once, and that has a barrier or an atomic store between it and any
 * earlier load of the same place. On x86 any load has the strongest ordering that the core asks
 * for. But compilers make only a plain one an operand, which saves the fast paths a tenth of their
 * instructions. */
#if QR_X86_ASM
#define qr_peek(from, ordering) (*(from))
#else
#define qr_peek(from, ordering) qr_load(from, ordering)
#endif

/* For a counter that has one writer at a time, and readers that hold no lock. */
#define qr_add(counter, amount) qr_store(counter, *(counter) + (amount), QR_RELAXED)
#define qr_subtract(counter, amount) qr_store(counter, *(counter) - (amount), QR_RELAXED)

/* Compare and swap, sequentially consistent. It is spelt out where the builtin would be a call into
 * libgcc or libatomic: for -march=i386 (it takes a 486), and on AArch64. Interrupts are masked. */
QR_INLINE bool qr_cas(uint32_t *word, uint32_t expected, uint32_t desired) {
#if QR_PROTOCOL == QR_ALONE
  if (*word != expected) return false;
  *word = desired;
  return true;
#elif defined(__i386__)
  uint32_t seen = expected;
  __asm__ volatile("lock cmpxchgl %2, %1"
                   : "+a"(seen), "+m"(*word)
                   : "r"(desired)
                   : "memory", "cc");
  return seen == expected;
#elif defined(__aarch64__) && !QR_TSAN
  uint32_t seen, lost;
  __asm__ volatile(
      "1: ldaxr %w0, %2\n cmp %w0, %w3\n b.ne 2f\n stlxr %w1, %w4, %2\n cbnz %w1, 1b\n2:"
      : "=&r"(seen), "=&r"(lost), "+Q"(*word)
      : "r"(expected), "r"(desired)
      : "memory", "cc");
  return seen == expected;
#else
  bool swapped = __atomic_compare_exchange_n(word, &expected, desired, 0, QR_SEQ_CST, QR_SEQ_CST);
#ifdef __riscv
  qr_full_barrier(); /* gcc 12 does not use the ISA manual's sequence */
#endif
  return swapped;
#endif
}

#endif
