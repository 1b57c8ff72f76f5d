/* CPUs move on through more caches than they have room for, so each evicts its idle magazines,
 * while others free into the slabs that those keep, and drain them. */
#include "crew.h"

static struct crew crew;

enum { SIZE = 64, BURST = 100, CACHES = 32 };
static quarry_cache_t *caches[CACHES];

/* For each CPU, a cache that it uses once, and no other does. Without a drain, only an eviction can
 * take the parked object and its slab away. */
static quarry_cache_t *witnesses[CREW];
static _Thread_local quarry_cache_t *witness;

/* The padded builds quarantine the object. */
static bool has_evicted(void) {
  return test_padded || quarry_cache_stat(witness, QUARRY_BYTES_TOTAL) == 0;
}

static void burst(struct worker *w, unsigned step) {
  quarry_cache_t *cache = caches[(step / 4 + rng_below(&w->rng, 4)) % CACHES];
  void *objects[BURST];
  for (size_t i = 0; i < BURST; i++)
    require(objects[i] = crew_claim(&crew, quarry_cache_alloc(cache), SIZE, 8));
  for (size_t i = 0; i < BURST; i++)
    crew_free(&crew, i % 4 ? objects[i] : crew_swap(w, COUNT(crew.slots), objects[i]));
}

static void move_through_caches(struct worker *w) {
  witness = witnesses[w->cpu];
  quarry_cache_free(witness, quarry_cache_alloc(witness));
  require(test_padded || !has_evicted());
  for (unsigned step = 0; crew_goes_on(step, crew_steps(400), has_evicted); step++) burst(w, step);
  require(has_evicted());
  require(test_padded || test_counters(crew.heap).steals == 0);
  crew_meet(&crew);

  for (unsigned step = crew_steps(800); step; step--) {
    burst(w, step);
    if (step % 64 == w->cpu) quarry_trim(crew.heap);
    if (step % 64 == CREW + w->cpu) require(quarry_check(crew.heap) == QUARRY_OK);
    if (step % 8 == w->cpu) quarry_cache_trim(caches[rng_below(&w->rng, CACHES)]);
  }
}

TEST(magazines_are_evicted_while_others_run) {
  crew_start(&crew, 16 * MIB, 16 * MIB, CONFIG(.cpus = CREW));
  const uint64_t pool = quarry_stat(crew.heap, QUARRY_POOL_FREE);
  for (size_t i = 0; i < CACHES; i++) caches[i] = test_cache(crew.heap, CACHE(.size = SIZE));
  for (size_t i = 0; i < CREW; i++) witnesses[i] = test_cache(crew.heap, CACHE(.size = SIZE));
  crew_run(&crew, move_through_caches);
  for (size_t i = 0; i < CACHES; i++) assert_int_equal(quarry_cache_destroy(caches[i]), QUARRY_OK);
  for (size_t i = 0; i < CREW; i++) assert_int_equal(quarry_cache_destroy(witnesses[i]), QUARRY_OK);
  test_audit_empty(crew.heap);
  assert_int_equal(quarry_stat(crew.heap, QUARRY_POOL_FREE), pool);
}
