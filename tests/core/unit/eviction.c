/* More caches than a CPU has room for magazines. */
#include "lender.h"
#include "test.h"

enum { CACHES = 150, MANY = 2 * CACHES, BURST = 40, SIZE = 64 };

/* Other magazines go stale after some 4,000 misses, and a burst that nearly fits has two. */
enum { UNTIL_STALE = 2500 };

static struct lender lender;
static quarry_cache_t *caches[MANY];

static void construct(void *context, void *object) { require(!context && object); }

/* Every third cache has a hook, and so keeps its empty slabs. */
static quarry_t *start(bool borrows) {
  lender = (struct lender){.room = 6 * MIB, .untouched = true};
  quarry_t *heap = lender_start_either(&lender, borrows, CONFIG(.cpus = 2));
  for (size_t i = 0; i < CACHES; i++)
    caches[i] = test_cache(heap, CACHE(.size = SIZE, .construct = i % 3 ? NULL : construct));
  return heap;
}

/* If it shares, some objects are freed by the other CPU, so that outboxes fill too. */
static void burst(quarry_cache_t *cache, bool shares) {
  const unsigned cpu = test_port.cpu;
  void *objects[BURST];
  assert_int_equal(quarry_cache_alloc_many(cache, objects, BURST, NULL), BURST);
  for (size_t i = 0; i < BURST; i++) memset(objects[i], (int)i, SIZE);
  for (size_t i = 0; i < BURST; i++) {
    require(test_all_bytes(objects[i], SIZE, i));
    test_port.cpu = cpu ^ (shares && i % 8 == 0);
    quarry_cache_free(cache, objects[i]);
  }
  test_port.cpu = cpu;
}

TEST_ON_BOTH(caches_that_take_turns_lose_no_object_and_no_page) {
  quarry_t *heap = start(borrows);
  const size_t overhead = quarry_stat(heap, QUARRY_BYTES_OVERHEAD);
  struct rng rng = rng_seed(1, 0);
  for (size_t step = 0; step < 12 * CACHES; step++) {
    test_port.cpu = rng_below(&rng, 2);
    /* The busy ones change slowly, so that those left behind fall idle. */
    burst(caches[(step / 6 + rng_below(&rng, 30)) % CACHES], true);
    if (step % 300 == 0) test_audit_empty(heap);
  }
  quarry_trim(heap);
  for (size_t i = 0; i < CACHES; i++)
    assert_int_equal(quarry_cache_stat(caches[i], QUARRY_BYTES_TOTAL), 0);
  if (!borrows) assert_int_equal(quarry_stat(heap, QUARRY_BYTES_OVERHEAD), overhead);
  for (size_t i = 0; i < CACHES; i++) assert_int_equal(quarry_cache_destroy(caches[i]), QUARRY_OK);
  test_audit_empty(heap);
}

static uint64_t locks_for_bursts(quarry_t *heap, unsigned rounds) {
  const uint64_t before = test_counters(heap).class_acquisitions;
  for (unsigned round = 0; round < rounds; round++) {
    char *blocks[BURST];
    for (size_t i = 0; i < BURST; i++) blocks[i] = quarry_alloc(heap, SIZE);
    test_free_all(heap, (struct test_blocks){blocks, BURST});
  }
  return test_counters(heap).class_acquisitions - before;
}

UNPADDED_TEST(a_busy_class_wins_its_room_from_idle_caches_with_no_drain) {
  quarry_t *heap = start(false);
  for (size_t i = 0; i < CACHES; i++) burst(caches[i], false);
  assert_int_not_equal(locks_for_bursts(heap, UNTIL_STALE), 0);
  assert_int_equal(locks_for_bursts(heap, 10), 0);
  assert_true(test_port.fences == 0 && test_counters(heap).steals == 0);
  test_audit_empty(heap);
}

/* A drain empties magazines, but their rooms stay until the owner or the cache's end frees them. */
UNPADDED_TEST_EACH(room_is_won_from_drained_and_destroyed_caches, destroys, false, true) {
  quarry_t *heap = start(false);
  for (size_t i = 0; i < CACHES; i++) burst(caches[i], false);
  test_port.cpu = 1;
  quarry_trim(heap);
  for (size_t i = 0; destroys && i < CACHES; i++)
    assert_int_equal(quarry_cache_destroy(caches[i]), QUARRY_OK);
  test_port.cpu = 0;
  locks_for_bursts(heap, destroys ? 5 : UNTIL_STALE);
  assert_int_equal(locks_for_bursts(heap, 10), 0);
  test_audit_empty(heap);
}

static uint64_t refills_for_a_burst(quarry_t *heap, quarry_cache_t *cache) {
  const uint64_t before = test_counters(heap).refills;
  burst(cache, false);
  return test_counters(heap).refills - before;
}

enum { BUSY_CACHES = 60 }; /* rooms for a whole burst would do for a third of them */

static uint64_t refills_for_a_round(quarry_t *heap) {
  uint64_t refills = 0;
  for (size_t i = 0; i < BUSY_CACHES; i++) refills += refills_for_a_burst(heap, caches[i]);
  return refills;
}

/* A cache with no room has a refill for every object. */
UNPADDED_TEST(busy_caches_that_do_not_all_fit_share_the_room) {
  quarry_t *heap = start(false);
  for (unsigned round = 0; round < 4; round++) refills_for_a_round(heap);
  assert_in_range(refills_for_a_round(heap), 1, BUSY_CACHES * BURST / 3);
}

/* The caches that come first get large rooms in one long burst. Each cache must still end up with
 * the one that its bursts fit in. */
UNPADDED_TEST(bursts_that_just_fit_in_the_quota_stop_missing) {
  enum { SHORT_BURST = 5, FITTING = 110 };
  quarry_t *heap = test_heap(8 * MIB, 1);
  for (size_t i = 0; i < FITTING; i++) caches[i] = test_cache(heap, CACHE(.size = SIZE));
  uint64_t before = 0;
  for (unsigned round = 0; round < 20; round++) {
    before = test_counters(heap).refills;
    for (size_t i = 0; i < FITTING; i++) {
      void *objects[BURST];
      const size_t count = round ? SHORT_BURST : BURST;
      assert_int_equal(quarry_cache_alloc_many(caches[i], objects, count, NULL), count);
      quarry_cache_free_many(caches[i], objects, count);
    }
  }
  assert_int_equal(test_counters(heap).refills, before);
  test_audit_empty(heap);
}

/* The first CPUs use up the common quota, and the last must still get all of its own. A burst as
 * long as the depth must not go on taking a batch and giving one back. */
UNPADDED_TEST(every_cpu_stops_missing_with_bursts_that_fill_the_smallest_rooms) {
  enum { CPUS = 8, FITTING = 124, FULL_BURST = 8 };
  quarry_t *heap = test_heap(128 * MIB, CPUS);
  for (size_t i = 0; i < FITTING; i++) caches[i] = test_cache(heap, CACHE(.size = SIZE));
  for (test_port.cpu = 0; test_port.cpu < CPUS; test_port.cpu++) {
    uint64_t before = 0;
    for (unsigned round = 0; round < 20; round++) {
      before = test_counters(heap).refills;
      for (size_t i = 0; i < FITTING; i++) {
        void *objects[BURST];
        const size_t count = round ? FULL_BURST : 1 + (i + test_port.cpu) % BURST;
        for (size_t n = 0; n < count; n++) objects[n] = quarry_cache_alloc(caches[i]);
        for (size_t n = 0; n < count; n++) quarry_cache_free(caches[i], objects[n]);
      }
    }
    assert_int_equal(test_counters(heap).refills, before);
  }
  test_port.cpu = 0;
  test_audit_empty(heap);
}

static uint64_t refills_for_pairs(quarry_t *heap, size_t first, size_t stop) {
  const uint64_t before = test_counters(heap).refills;
  for (size_t i = first; i < stop; i++) quarry_cache_free(caches[i], quarry_cache_alloc(caches[i]));
  return test_counters(heap).refills - before;
}

/* Otherwise the magazines of a large working set would push each other out all the time. */
UNPADDED_TEST(a_magazine_that_has_just_missed_keeps_its_room) {
  quarry_t *heap = test_heap(2 * MIB, 1);
  for (size_t i = 0; i < MANY; i++) caches[i] = test_cache(heap, CACHE(.size = SIZE));
  refills_for_pairs(heap, 0, MANY);
  assert_int_not_equal(refills_for_pairs(heap, MANY - 10, MANY), 0); /* these have no room */
  assert_int_equal(refills_for_pairs(heap, 0, 10), 0);
}

/* The oldest room is as small as any, and its bursts are too deep for it to fall idle. */
UNPADDED_TEST(a_busy_magazine_does_not_shield_the_idle_rooms_behind_it) {
  quarry_t *heap = start(false);
  quarry_cache_t *large = test_cache(heap, CACHE(.size = 20 * KIB));
  for (size_t i = 0; i < CACHES + 400; i++) {
    test_free_all(heap, test_take_objects(large, 8));
    burst(caches[i < CACHES ? i : CACHES - 1], false);
  }
  assert_int_equal(refills_for_a_burst(heap, caches[CACHES - 1]), 0);
}

/* Nor may its evictions leave the free room in gaps that are too short. */
TEST_EACH_IF(!test_padded && test_smp, one_cpu_cannot_take_the_room_of_another, bursts, CACHES,
             3 * CACHES, 9 * CACHES) {
  quarry_t *heap = start(false);
  for (size_t i = 0; i < bursts; i++) burst(caches[i % CACHES], false);
  test_port.cpu = 1;
  locks_for_bursts(heap, 5);
  assert_int_equal(locks_for_bursts(heap, 10), 0);
}

/* A drain finds kept slabs only through the rooms, and here most magazines get none. */
UNPADDED_TEST(a_magazine_with_no_room_hides_no_slab_from_a_drain) {
  quarry_t *heap = test_heap_at(test_reserve(3 * MIB), 3 * MIB, CONFIG(.cpus = 1));
  for (size_t i = 0; i < MANY; i++) caches[i] = test_cache(heap, CACHE(.size = SIZE));
  for (size_t i = 0; i < MANY; i++) quarry_cache_free(caches[i], quarry_cache_alloc(caches[i]));
  quarry_trim(heap);
  for (size_t i = 0; i < MANY; i++)
    assert_int_equal(quarry_cache_stat(caches[i], QUARRY_BYTES_TOTAL), 0);
}
