/* The lock-order assertions. No public call can trip them, so this includes the core and takes its
 * locks by hand. */
#include "test.h"

#include "quarry.c" // NOLINT(bugprone-suspicious-include)

/* In steps: G closes the gate and g opens it; P and p are the pool's lock; E and e enter and leave
 * CPU 1's guard; a digit takes that CPU's lock; A and a seize and release them all; N allocates. */
static const struct order {
  const char *steps, *message;
} orders[] = {
    {"GEPpeAPpagN", NULL},
    {"P", "lock order: a lock is taken outside the gate"},
    {"GPE", "lock order: a lock is taken after the pool's"},
    {"GPP", "lock order: a lock is taken after the pool's"},
    {"G021", "lock order: a CPU's guard is taken after its own or a higher one"},
    {"GEE", "lock order: a CPU's guard is taken after its own or a higher one"},
    {"GEA", "lock order: a CPU's guard is taken after its own or a higher one"},
    {"Gp", "lock order: a lock is released that is not held"},
    {"Ge", "lock order: a lock is released that is not held"},
    {"GEg", "lock order: a lock is held at the end of a call"},
    {"GPg", "lock order: a lock is held at the end of a call"},
    {"GN", "called again on a CPU that is already inside"},
};

static void take_steps(void *context) {
  quarry_t *heap = test_heap(256 * KIB, 3);
  uintptr_t irq = 0;
  unsigned cpu;
  for (const char *step = context; *step; step++) {
    if (*step == 'G') irq = qr_gate_close_as(heap, &cpu);
    if (*step == 'g') qr_gate_open(heap, irq);
    if (*step == 'P') qr_lock_pool(heap);
    if (*step == 'p') qr_unlock_pool(heap);
    if (*step == 'E') qr_enter(&heap->caches[1]);
    if (*step == 'e') qr_leave(&heap->caches[1]);
    if (*step == 'A') qr_seize_all(heap);
    if (*step == 'a') qr_release_all(heap);
    if (*step == 'N') quarry_alloc(heap, 1);
    if (*step <= '9') qr_lock(&heap->caches[*step - '0'].lock, *step - '0');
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
  for (size_t row = 0; row < COUNT(orders) - !test_fenced; row++)
    test_add(check_order, row, "lock_order/%s", orders[row].steps);
}
