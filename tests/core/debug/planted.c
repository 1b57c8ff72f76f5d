/* The lock-order assertions, and the sum of the figures. No public call can trip them, so this
 * includes the core and plants the faults by hand. */
#include "test.h"

#include "quarry.c" // NOLINT(bugprone-suspicious-include)

/* In steps: G closes the gate and g opens it; P and p are the pool's lock; C and c a size class's,
 * and K a cache's; a digit takes that CPU's lock; A and a take and release them all; N allocates.
 */
static const struct order {
  const char *steps, *message;
} orders[] = {
    {"GACPpcagN", NULL},
    {"P", "lock order: a lock is taken outside the gate"},
    {"GP1", "lock order: a lock is taken after the pool's"},
    {"GPP", "lock order: a lock is taken after the pool's"},
    {"G1PC", "lock order: a lock is taken after the pool's"},
    {"G1CK", "lock order: a lock other than the pool's is taken after a class's"},
    {"G1K2", "lock order: a lock other than the pool's is taken after a class's"},
    {"GC", "lock order: a class's lock is taken without a CPU's"},
    {"G021", "lock order: a CPU's lock is taken after its own or a higher one"},
    {"G11", "lock order: a CPU's lock is taken after its own or a higher one"},
    {"G1A", "lock order: a CPU's lock is taken after its own or a higher one"},
    {"Gp", "assertion failed: qr_is_held(lock)"},
    {"G1g", "lock order: a lock is held at the end of a call"},
    {"GPg", "lock order: a lock is held at the end of a call"},
    {"GN", "called again on a CPU that is already inside"},
};

static void take_steps(void *context) {
  quarry_t *heap = test_heap(256 * KIB, 3);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 8));
  struct qr_call call = {.heap = heap};
  for (const char *step = context; *step; step++) {
    if (*step == 'G') qr_call_begin(&call, heap, NULL);
    if (*step == 'g') qr_call_end(&call);
    if (*step == 'P') qr_lock_pool(&heap->pool);
    if (*step == 'p') qr_unlock_pool(&heap->pool);
    if (*step == 'C') qr_lock_class(heap, &heap->classes[5]);
    if (*step == 'c') qr_unlock_class(&heap->classes[5]);
    if (*step == 'K') qr_lock_class(heap, &cache->cls);
    if (*step == 'A') qr_lock_all(heap);
    if (*step == 'a') qr_unlock_all(heap);
    if (*step == 'N') quarry_alloc(heap, 1);
    if (*step <= '9') qr_lock_cpu(&heap->cpus[*step - '0']);
  }
}

static void check_order(size_t row) {
  const char *message = test_catch(take_steps, (void *)orders[row].steps);
  const char *prefix = "panic: quarry: ";
  assert_int_equal(!message, !orders[row].message);
  if (!message) return;
  assert_memory_equal(message, prefix, strlen(prefix));
  assert_string_equal(message + strlen(prefix), orders[row].message);
}

/* The last needs CPU numbers that are sure to differ. */
TEST_FAMILY(lock_orders) {
  for (size_t row = 0; row < COUNT(orders) - !test_unique_cpus; row++)
    test_add(check_order, row, "lock_order/%s", orders[row].steps);
}

/* Each figure has a source of its own, so the sum notices when any of them is wrong. */
TEST_EACH(a_wrong_count_shows_in_the_sum, which, 0, 1, 2) {
  quarry_t *heap = test_heap(MIB, 1);
  quarry_alloc(heap, 10);
  quarry_free(heap, quarry_alloc(heap, 10));
  test_audit(heap);
  size_t *const counts[] = {&heap->pool.shadow.padding, &heap->pool.shadow.quarantined_runs,
                            &heap->quarantined[heap->class_of[64] / QR_CLASS_SCALE]};
  --*counts[which];
  assert_int_not_equal(quarry_stat(heap, QUARRY_BYTES_LIVE) + quarry_stat(heap, QUARRY_BYTES_FREE) +
                           quarry_stat(heap, QUARRY_BYTES_OVERHEAD),
                       quarry_stat(heap, QUARRY_BYTES_TOTAL));
}
