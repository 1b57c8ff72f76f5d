/* For the labs' `make KCSAN=1`. The compiler then turns the core's atomics and 16-byte copies into
 * calls that xv6's race detector lacks, so this file has private ones. The detector still watches
 * all but the atomics. */
#ifdef KCSAN

#define QR_KCSAN(result, name, ...)                                                                \
  static result qr_kcsan_##name(__VA_ARGS__) __asm__("__tsan_" #name);                             \
  static __attribute__((used, no_sanitize_thread)) result qr_kcsan_##name(__VA_ARGS__)

QR_KCSAN(void, atomic_signal_fence, void) {}
QR_KCSAN(uint8_t, atomic8_load, uint8_t *from) { return __atomic_load_n(from, __ATOMIC_SEQ_CST); }
QR_KCSAN(uint16_t, atomic16_load, uint16_t *from) {
  return __atomic_load_n(from, __ATOMIC_SEQ_CST);
}
QR_KCSAN(uint32_t, atomic32_load, uint32_t *from) {
  return __atomic_load_n(from, __ATOMIC_SEQ_CST);
}
QR_KCSAN(uint64_t, atomic64_load, uint64_t *from) {
  return __atomic_load_n(from, __ATOMIC_SEQ_CST);
}
QR_KCSAN(void, atomic8_store, uint8_t *to, uint8_t value) {
  __atomic_store_n(to, value, __ATOMIC_SEQ_CST);
}
QR_KCSAN(void, atomic16_store, uint16_t *to, uint16_t value) {
  __atomic_store_n(to, value, __ATOMIC_SEQ_CST);
}
QR_KCSAN(void, atomic32_store, uint32_t *to, uint32_t value) {
  __atomic_store_n(to, value, __ATOMIC_SEQ_CST);
}
QR_KCSAN(void, atomic64_store, uint64_t *to, uint64_t value) {
  __atomic_store_n(to, value, __ATOMIC_SEQ_CST);
}

QR_KCSAN(bool, atomic32_compare_exchange_strong, uint32_t *word, uint32_t *expected,
         uint32_t desired) {
  return __atomic_compare_exchange_n(word, expected, desired, 0, __ATOMIC_SEQ_CST,
                                     __ATOMIC_SEQ_CST);
}

void __tsan_read_range(void *from, size_t size);
void __tsan_write_range(void *to, size_t size);
QR_KCSAN(void, read16, void *from) { __tsan_read_range(from, 16); }
QR_KCSAN(void, write16, void *to) { __tsan_write_range(to, 16); }

#endif
