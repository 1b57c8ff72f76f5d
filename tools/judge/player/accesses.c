/* Stands in for TSan's runtime, so that code compiled for it can lose its CPU at any access. */
#include "player.h"

enum { ATOMIC_WORK = 4 };

void __tsan_init(void) {}
void __tsan_func_entry(void *caller) { (void)caller; }
void __tsan_func_exit(void) {}

void __tsan_read_range(void *address, size_t size) {
  (void)size;
  judge_work(1);
  locks_touch(address);
}

/* Inlined, so that the return address is in the judged code. */
static inline __attribute__((always_inline)) void store(void *address, size_t size) {
  judge_work(1);
  lockstep_store((uintptr_t)__builtin_return_address(0), address);
  watch_write(address, size);
}

void __tsan_write_range(void *address, size_t size) { store(address, size); }

#define PLAIN(size)                                                                                \
  void __tsan_read##size(void *address) { __tsan_read_range(address, size); }                      \
  void __tsan_write##size(void *address) { store(address, size); }

/* clang-format off */
PLAIN(1) PLAIN(2) PLAIN(4) PLAIN(8) PLAIN(16)
/* clang-format on */

/* One CPU runs at a time, so whatever lies between two calls of judge_work is atomic. */
#define UPDATE(bits, type, name, adds, result)                                                     \
  type __tsan_atomic##bits##_##name(type *address, type value) {                                   \
    judge_work(ATOMIC_WORK);                                                                       \
    store(address, sizeof value);                                                                  \
    type old = *address;                                                                           \
    *address = (type)(result);                                                                     \
    locks_update(address, &old, sizeof old, adds);                                                 \
    return old;                                                                                    \
  }

#define COMPARE(bits, type, name)                                                                  \
  bool __tsan_atomic##bits##_##name(type *address, type *expected, type value) {                   \
    judge_work(ATOMIC_WORK);                                                                       \
    store(address, sizeof value);                                                                  \
    bool equal = *address == *expected;                                                            \
    *expected = *address;                                                                          \
    if (equal) *address = value;                                                                   \
    locks_update(address, expected, sizeof value, false);                                          \
    return equal;                                                                                  \
  }

#define ATOMICS(bits, type)                                                                        \
  type __tsan_atomic##bits##_load(const type *address) {                                           \
    judge_work(1);                                                                                 \
    locks_touch(address);                                                                          \
    return *address;                                                                               \
  }                                                                                                \
  UPDATE(bits, type, store, false, value)                                                          \
  UPDATE(bits, type, exchange, false, value)                                                       \
  UPDATE(bits, type, fetch_add, true, old + value)                                                 \
  UPDATE(bits, type, fetch_sub, true, old - value)                                                 \
  UPDATE(bits, type, fetch_and, false, (old & value))                                              \
  UPDATE(bits, type, fetch_or, false, old | value)                                                 \
  UPDATE(bits, type, fetch_xor, false, old ^ value)                                                \
  UPDATE(bits, type, fetch_nand, false, ~(old & value))                                            \
  COMPARE(bits, type, compare_exchange_strong)                                                     \
  COMPARE(bits, type, compare_exchange_weak)

    /* clang-format off */
ATOMICS(8, uint8_t) ATOMICS(16, uint16_t) ATOMICS(32, uint32_t) ATOMICS(64, uint64_t)
ATOMICS(128, __uint128_t)

void __tsan_atomic_thread_fence(void) { judge_work(1); }
void __tsan_atomic_signal_fence(void) {}
/* clang-format on */
