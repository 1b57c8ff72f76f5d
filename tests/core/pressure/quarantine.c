/* Promise 8 in the debug build: it lets interrupts in while it empties its quarantine. */
#include "pressure.h"

#include <pthread.h>
#include <semaphore.h>

enum { BLOCKS = 200000 };

/* An interrupt comes wherever it can, and sees how much has happened since the last. */
struct watch {
  quarry_t *heap;
  uint64_t pool, most_gained;
};

static void look(void *context) {
  struct watch *watch = context;
  const uint64_t pool = quarry_stat(watch->heap, QUARRY_POOL_FREE);
  if (pool > watch->pool + watch->most_gained) watch->most_gained = pool - watch->pool;
  watch->pool = pool;
}

enum cause { TRIM, CACHE_TRIM, REFUSAL };

static void empty_a_quarantine(size_t cause) {
  quarry_t *heap = fine_heap(128 * MIB, 2);
  const size_t whole_pool = quarry_stat(heap, QUARRY_POOL_FREE);
  require(quarry_alloc(heap, PAGE)); /* so that a request for the whole pool just fails */
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 8));
  test_free_all(heap, cause == CACHE_TRIM ? test_take_objects(cache, BLOCKS)
                                          : test_take(heap, 8, BLOCKS));
  /* The quarantine has a limit of its own, so the first blocks may have left it. */
  at_least("blocks in the quarantine", test_reported(test_report(heap), "blocks in quarantine: "),
           BLOCKS / 2.0);

  const uint64_t before = quarry_stat(heap, QUARRY_POOL_FREE);
  struct watch watch = {.heap = heap, .pool = before};
  test_port.interrupt = look;
  test_port.interrupt_context = &watch;
  test_port.longest_masked = 0;
  if (cause == TRIM)
    quarry_trim(heap);
  else if (cause == CACHE_TRIM)
    quarry_cache_trim(cache);
  else
    assert_null(quarry_alloc(heap, whole_pool));
  test_port.interrupt = NULL;
  const uint64_t longest = test_port.longest_masked;

  assert_true(watch.pool > before);
  assert_int_equal(test_reported(test_report(heap), "blocks in quarantine: "), 0);
  if (test_counted) at_most("instructions masked", longest, 1000000);
  at_most("% of the memory that came back in one masked stretch",
          percent(watch.most_gained, watch.pool - before), 10);
}

/* Two threads, which run in turn for one masked stretch each. */
static struct trimmer {
  quarry_cache_t *cache;
  struct trimmer *other;
  sem_t may_go;
  unsigned cpu, interrupts;
  bool is_done;
  uint64_t longest_masked;
} trimmers[2];

static void take_turns(void *context) {
  struct trimmer *self = context;
  if (self->other->is_done || self->interrupts++ % 2) return;
  sem_post(&self->other->may_go);
  sem_wait(&self->may_go);
}

static void *trim_in_turns(void *context) {
  struct trimmer *self = context;
  test_port =
      (struct test_port){.cpu = self->cpu, .interrupt = take_turns, .interrupt_context = self};
  sem_wait(&self->may_go);
  quarry_cache_trim(self->cache);
  self->longest_masked = test_port.longest_masked;
  self->is_done = true;
  sem_post(&self->other->may_go);
  return NULL;
}

/* Each goes round the quarantine for its own cache's objects, and must not pass the other's by. */
static void trim_two_caches_at_once(size_t others) {
  quarry_t *heap = test_heap(128 * MIB, 2);
  test_free_all(heap, test_take(heap, 3000, others));
  pthread_t threads[2];
  for (unsigned i = 0; i < 2; i++) {
    trimmers[i] = (struct trimmer){test_cache(heap, CACHE(.size = 3000)), &trimmers[!i], .cpu = i};
    test_free_all(heap, test_take_objects(trimmers[i].cache, 100));
    sem_init(&trimmers[i].may_go, 0, i == 0);
  }
  for (size_t i = 0; i < 2; i++) pthread_create(&threads[i], NULL, trim_in_turns, &trimmers[i]);
  for (size_t i = 0; i < 2; i++) pthread_join(threads[i], NULL);
  for (size_t i = 0; i < 2; i++) {
    assert_int_equal(quarry_cache_stat(trimmers[i].cache, QUARRY_BYTES_TOTAL), 0);
    if (test_counted) at_most("instructions masked", trimmers[i].longest_masked, 50000);
  }
}

TEST_FAMILY(quarantine_tests) {
  if (test_debug) test_add(trim_two_caches_at_once, 1000, "two_trims_at_once_work_in_slices");
  const char *const causes[] = {
      [TRIM] = "trim", [CACHE_TRIM] = "cache_trim", [REFUSAL] = "refusal"};
  for (size_t i = 0; i < COUNT(causes) && test_debug; i++)
    test_add(empty_a_quarantine, i, "the_quarantine_empties_in_slices/%s", causes[i]);
}
