/* For the labs' `make KCSAN=1`. The compiler then turns the core's atomics into calls that xv6's
 * race detector lacks, so this file has private ones. The detector still watches all else. */
#ifdef KCSAN

#define QR_KCSAN(result, name, ...)                                                                \
  static result qr_kcsan_##name(__VA_ARGS__) __asm__("__tsan_atomic" #name);                       \
  static __attribute__((used, no_sanitize_thread)) result qr_kcsan_##name(__VA_ARGS__)

QR_KCSAN(void, _signal_fence, void) {}
QR_KCSAN(uint8_t, 8_load, uint8_t *from) { return __atomic_load_n(from, __ATOMIC_SEQ_CST); }
QR_KCSAN(uint16_t, 16_load, uint16_t *from) { return __atomic_load_n(from, __ATOMIC_SEQ_CST); }
QR_KCSAN(uint32_t, 32_load, uint32_t *from) { return __atomic_load_n(from, __ATOMIC_SEQ_CST); }
QR_KCSAN(uint64_t, 64_load, uint64_t *from) { return __atomic_load_n(from, __ATOMIC_SEQ_CST); }

QR_KCSAN(bool, 64_compare_exchange_strong, uint64_t *word, uint64_t *expected, uint64_t desired) {
  return __atomic_compare_exchange_n(word, expected, desired, 0, __ATOMIC_SEQ_CST,
                                     __ATOMIC_SEQ_CST);
}

#endif
