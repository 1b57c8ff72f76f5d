/* quarry_check must not blame a sound heap that is changing. Interrupts come wherever they can:
 * a check in the middle of each change, and then a change between the slices of a check. */
#include "inside.h"

static void borrow(void) { assert_non_null(quarry_alloc(s.heap, 600 * PAGE)); }
static void add_region(size_t size) {
  require(!quarry_add_region(s.heap, test_reserve(size), size));
}
static void add_small_region(void) { add_region(2 * MIB); }
static void add_main_region(void) { add_region(QR_LEAST_BORROWER_MAIN); }
static void trim_stable(void) { assert_int_not_equal(quarry_cache_trim(s.stable), 0); }
static void reap(void) { assert_int_not_equal(quarry_trim(s.heap), 0); }
static void destroy(void) { assert_int_equal(quarry_cache_destroy(s.reapable[1]), QUARRY_OK); }
static void create(void) { test_take_objects(test_cache(s.heap, CACHE(.size = 3000)), 3); }
static void split(void) { quarry_free(s.heap, quarry_split(s.heap, s.large, 5 * PAGE)); }
static void churn(void) { test_free_all(s.heap, test_take(s.heap, 1000, 50)); }

static void release(void) {
  quarry_free(s.heap, s.huge);
  assert_int_not_equal(quarry_release(s.heap, SIZE_MAX), 0);
}

static const struct {
  void (*make)(void);
  const char *name;
} changes[] = {NAMED(borrow), NAMED(add_small_region), NAMED(add_main_region), NAMED(trim_stable),
               NAMED(reap),   NAMED(destroy),          NAMED(create),          NAMED(split),
               NAMED(churn),  NAMED(release)};

static void check_now(void *checks) {
  require(quarry_check(s.heap) == QUARRY_OK);
  ++*(unsigned *)checks;
}

static void check_amid_a_change(size_t change) {
  unsigned checks = 0;
  set_scene();
  test_port.interrupt = check_now;
  test_port.interrupt_context = &checks;
  changes[change].make();
  test_port.interrupt = NULL;
  assert_int_not_equal(checks, 0);
  test_audit(s.heap);
}

struct countdown {
  size_t change;
  unsigned left;
};

static void change_when_due(void *context) {
  struct countdown *countdown = context;
  if (!countdown->left || --countdown->left) return;
  s.lender.masked = test_port.masked;
  changes[countdown->change].make();
  s.lender.masked = 0;
}

/* Each change starts at another slice, so between them they meet most slices. */
static void change_amid_a_check(size_t change) {
  for (unsigned due = 1 + change;; due += test_quick ? 41 : 11) {
    struct countdown countdown = {change, due};
    test_release();
    set_scene();
    test_port.interrupt = change_when_due;
    test_port.interrupt_context = &countdown;
    assert_int_equal(quarry_check(s.heap), QUARRY_OK);
    test_port.interrupt = NULL;
    if (!countdown.left) continue;
    assert_true(due > 2 * QR_CLASSES);
    return;
  }
}

TEST_FAMILY(running_heap_tests) {
  for (size_t i = 0; i < COUNT(changes) && INSIDE; i++) {
    test_add(check_amid_a_change, i, "check_passes_amid/%s", changes[i].name);
    test_add(change_amid_a_check, i, "check_passes_around/%s", changes[i].name);
  }
}
