/* What a constructor takes comes back, however the object's slab is given up. */
#include "pressure.h"

#include <stdio.h>

enum { CPUS = 4, OBJECTS = 2000, ROUNDS = 300, ROUNDS_BETWEEN_SHORTAGES = 50 };

struct owner {
  void *buffer;
  char rest[120];
};

static void take_buffer(void *buffers, void *object) {
  struct owner *owner = object;
  owner->buffer = quarry_cache_alloc(buffers);
  require(owner->buffer);
}

/* A second call for one object would be a double free, and so fail the test. */
static void give_buffer(void *buffers, void *object) {
  const struct owner *owner = object;
  quarry_cache_free(buffers, owner->buffer);
}

enum shortage { NONE, TRIM, CACHE_TRIM, FULL_HEAP };

static void want_memory(quarry_t *heap, quarry_cache_t *owners, enum shortage shortage) {
  if (shortage == TRIM) quarry_trim(heap);
  if (shortage == CACHE_TRIM) quarry_cache_trim(owners);
  if (shortage == FULL_HEAP) test_capacity(heap, PAGE);
}

static void come_and_go(size_t shortage) {
  quarry_t *heap = fine_heap(64 * MIB, CPUS);
  quarry_cache_t *buffers = test_cache(heap, CACHE(.size = 256));
  quarry_cache_t *owners =
      test_cache(heap, CACHE(.size = sizeof(struct owner), .context = buffers,
                             .construct = take_buffer, .destruct = give_buffer));
  const struct test_blocks objects = {test_list(OBJECTS).at, OBJECTS};
  uint64_t most = 0;
  for (unsigned round = 1; round <= ROUNDS; round++) {
    test_port.cpu = round % CPUS;
    for (size_t i = 0; i < OBJECTS; i++) require(objects.at[i] = quarry_cache_alloc(owners));
    const uint64_t live = quarry_cache_stat(buffers, QUARRY_BLOCKS_LIVE);
    /* Each buffer has an owner, which is live or waits constructed in a slab. */
    assert_in_range(live, OBJECTS,
                    quarry_cache_stat(owners, QUARRY_BYTES_TOTAL) / sizeof(struct owner));
    if (live > most) most = live;
    test_free_scattered(heap, objects, CPUS, round);
    if (shortage == NONE || round % ROUNDS_BETWEEN_SHORTAGES) continue;
    want_memory(heap, owners, shortage);
    assert_int_equal(quarry_cache_stat(buffers, QUARRY_BLOCKS_LIVE), 0);
  }
  printf("  the most buffers at once: %ju\n", (uintmax_t)most);
  assert_int_equal(quarry_cache_destroy(owners), QUARRY_OK);
  at_most("buffers leaked", quarry_cache_stat(buffers, QUARRY_BLOCKS_LIVE), 0);
  assert_int_equal(quarry_cache_destroy(buffers), QUARRY_OK);
  test_audit_empty(heap);
}

TEST_FAMILY(destruct_tests) {
  const char *const names[] = {
      [NONE] = "roomy", [TRIM] = "trim", [CACHE_TRIM] = "cache_trim", [FULL_HEAP] = "full_heap"};
  for (size_t i = 0; i < COUNT(names) && UNCOUNTED; i++)
    test_add(come_and_go, i, "a_destructor_leaves_no_leak/%s", names[i]);
}
