/* Object caches are made, used, trimmed and destroyed while other CPUs allocate, steal and drain.
 */
#include "crew.h"

#include <sched.h>

static struct crew crew;

enum { SIZE = 200, MADE = 0x6b6b6b6b };

/* The constructor's word is in the middle, which the checker leaves alone. */
static unsigned *word_of(void *object) { return (unsigned *)((char *)object + SIZE / 2); }

static void construct(void *context, void *object) {
  *word_of(object) = MADE;
  if (context) quarry_free(crew.heap, quarry_alloc(crew.heap, 32));
}

/* This pair gives each object a block of its own. The checker notices if that is freed twice, and
 * the last audit if it never is. */
static void **buffer_of(void *object) { return (void **)(word_of(object) + 1); }

static void construct_with_buffer(void *context, void *object) {
  *word_of(object) = MADE;
  *buffer_of(object) = crew_alloc(context, REQUEST(.size = 32));
}

static _Thread_local enum { ELSEWHERE, ALLOCATING, FREEING } doing;
static unsigned destructed_by_allocations;

static void destruct(void *context, void *object) {
  require(*word_of(object) == MADE && doing != FREEING && !test_port.masked);
  *word_of(object) = 0;
  crew_free(context, *buffer_of(object));
  if (doing == ALLOCATING) __atomic_add_fetch(&destructed_by_allocations, 1, __ATOMIC_RELAXED);
}

static void quiesce(void *context) {
  if (context) sched_yield();
}

/* A kind of cache is a set of these. */
enum { CONSTRUCTS = 1, TYPE_STABLE = 2, DESTRUCTS = 4, KINDS = 8 };

static struct quarry_cache_config config_of(size_t kind) {
  struct quarry_cache_config config = {.size = SIZE, .context = &crew};
  if (kind & CONSTRUCTS) config.construct = construct;
  if (kind & TYPE_STABLE) config.quiesce = quiesce;
  if (kind & DESTRUCTS) {
    config.construct = construct_with_buffer;
    config.destruct = destruct;
  }
  return config;
}

/* The objects go to other CPUs, and theirs come back: singly, or a few at a time. */
static void trade_objects(struct worker *w, quarry_cache_t *cache, size_t kind) {
  void *objects[12] = {0};
  size_t count = 1;
  if (rng_below(&w->rng, 4))
    objects[0] = quarry_cache_alloc(cache);
  else
    count = quarry_cache_alloc_many(cache, objects, COUNT(objects), NULL);
  for (size_t i = 0; i < count; i++) {
    require(!objects[i] || !(kind & CONSTRUCTS) || *word_of(objects[i]) == MADE);
    objects[i] = crew_swap(w, COUNT(crew.slots), crew_claim(&crew, objects[i], SIZE, 8));
    crew_disclaim(&crew, objects[i]);
  }
  if (count == 1)
    quarry_cache_free(cache, objects[0]);
  else
    quarry_cache_free_many(cache, objects, count);
}

static void disturb(struct worker *w) {
  switch (rng_below(&w->rng, 64)) {
  case 0:
    quarry_trim(crew.heap);
    break;
  case 1:
    require(quarry_check(crew.heap) == QUARRY_OK);
    break;
  case 2:
    crew_report(w);
    break;
  default: /* which often finds the pool too short, and drains */
    crew_free(&crew, crew_alloc(&crew, REQUEST(.size = size_wide(&w->rng) % (400 * KIB))));
  }
}

static void share_a_cache(struct worker *w) {
  quarry_cache_t *cache = crew.context;
  for (unsigned step = crew_steps(16000); step; step--) {
    trade_objects(w, cache, crew.size);
    if (step % 16 == 0) disturb(w);
    if (step % 64 == w->cpu) quarry_cache_trim(cache);
    if (step % 256 == w->cpu) require(quarry_cache_stat(cache, QUARRY_BYTES_TOTAL) < MIB);
  }
}

static void finish(size_t pages) {
  test_audit_empty(crew.heap);
  assert_int_equal(test_capacity(crew.heap, PAGE), pages);
}

TEST_EACH(objects_change_hands_while_their_cache_is_trimmed, kind, 0, 1, 2, 3) {
  crew_start(&crew, 512 * KIB, 512 * KIB, FINE(.cpus = CREW));
  const size_t pages = test_capacity(crew.heap, PAGE);
  const struct quarry_cache_config config = config_of(crew.size = kind);
  crew.context = test_cache(crew.heap, &config);
  crew_run(&crew, share_a_cache);
  test_audit_cache(crew.context, 0);
  assert_int_equal(quarry_cache_destroy(crew.context), QUARRY_OK);
  finish(pages);
}

static bool has_reaped(void) {
  return __atomic_load_n(&destructed_by_allocations, __ATOMIC_RELAXED) > 100;
}

/* Each burst leaves empty slabs, which some CPU's large request then needs. */
static void come_and_go(struct worker *w) {
  quarry_cache_t *cache = crew.context;
  for (unsigned step = 0; crew_goes_on(step, crew_steps(240), has_reaped); step++) {
    void *objects[100];
    const size_t count = quarry_cache_alloc_many(cache, objects, COUNT(objects), NULL);
    for (size_t i = 0; i < count; i++) {
      require(*word_of(objects[i]) == MADE);
      crew_claim(&crew, objects[i], SIZE, 8);
    }
    if (count) objects[0] = crew_swap(w, 4, objects[0]);
    doing = FREEING;
    for (size_t i = 0; i < count; i++) crew_free(&crew, objects[i]);
    doing = ALLOCATING;
    test_port.dawdles = step % 8 == 0;
    crew_free(&crew, crew_alloc(&crew, REQUEST(.size = rng_between(&w->rng, 100, 450) * KIB)));
    test_port.dawdles = false;
    doing = ELSEWHERE;
    if (step % 4 == 0) disturb(w);
    if (step % 16 == w->cpu) quarry_cache_trim(cache);
  }
}

TEST_EACH(destructors_run_in_other_cpus_allocations, wipe, false, true) {
  crew_start(&crew, 512 * KIB, 512 * KIB, FINE(.cpus = CREW, .wipe = wipe));
  const size_t pages = test_capacity(crew.heap, PAGE);
  const struct quarry_cache_config config = config_of(DESTRUCTS);
  crew.context = test_cache(crew.heap, &config);
  destructed_by_allocations = 0;
  crew_run(&crew, come_and_go);
  assert_true(has_reaped());
  assert_int_equal(quarry_cache_destroy(crew.context), QUARRY_OK);
  finish(pages);
}

static void *mailboxes[CREW];

static void free_the_mail(struct worker *w) {
  crew_free(&crew, __atomic_exchange_n(&mailboxes[w->cpu], NULL, __ATOMIC_ACQUIRE));
}

/* The next CPU frees the last object, so that destroy races with that free. */
static void live_one_life(struct worker *w) {
  const struct quarry_cache_config config = config_of(rng_below(&w->rng, KINDS));
  quarry_cache_t *cache;
  if (quarry_cache_create(crew.heap, &cache, &config) != QUARRY_OK) return;
  void *objects[60];
  void *nothing = NULL;
  size_t count = quarry_cache_alloc_many(cache, objects, rng_below(&w->rng, 60), NULL);
  for (size_t i = 0; i < count; i++) crew_claim(&crew, objects[i], SIZE, 8);
  require(!count || quarry_cache_destroy(cache) == QUARRY_BUSY);
  while (count > 1) crew_free(&crew, objects[--count]);
  if (count)
    require(__atomic_compare_exchange_n(&mailboxes[(w->cpu + 1) % CREW], &nothing, objects[0],
                                        false, __ATOMIC_RELEASE, __ATOMIC_RELAXED));
  test_port.dawdles = true;
  while (quarry_cache_destroy(cache) != QUARRY_OK) {
    free_the_mail(w);
    sched_yield();
  }
  quarry_trim(crew.heap);
  test_port.dawdles = false;
  crew.counts[w->cpu] += count;
}

static void make_and_destroy(struct worker *w) {
  for (unsigned step = crew_steps(800); step; step--) {
    live_one_life(w);
    free_the_mail(w);
    disturb(w);
  }
  __atomic_add_fetch(&crew.finished, 1, __ATOMIC_RELAXED);
  while (__atomic_load_n(&crew.finished, __ATOMIC_RELAXED) < CREW) {
    free_the_mail(w);
    sched_yield();
  }
}

TEST(caches_are_made_and_destroyed_while_others_run) {
  crew_start(&crew, 512 * KIB, 512 * KIB, FINE(.cpus = CREW));
  const size_t pages = test_capacity(crew.heap, PAGE);
  crew_run(&crew, make_and_destroy);
  for (unsigned cpu = 0; cpu < CREW; cpu++) assert_true(crew.counts[cpu] > 20);
  finish(pages);
}

/* Promise 2: the cache has one free object for each CPU, and the heap has nothing else. */
static void use_the_last_objects(struct worker *w) {
  for (unsigned step = crew_steps(8000); step; step--) {
    void *object = crew_claim(&crew, quarry_cache_alloc(crew.context), SIZE, 8);
    if (!object) test_fail("NULL while an object was free");
    crew_free(&crew, crew_swap(w, 16, object));
  }
}

TEST_IF(!test_padded, the_last_free_objects_are_found) {
  crew_start(&crew, 512 * KIB, 512 * KIB, FINE(.cpus = CREW));
  quarry_cache_t *cache = crew.context = test_cache(crew.heap, CACHE(.size = SIZE));
  const struct test_blocks objects = test_take_objects(cache, MIB);
  const size_t spare = 16 + CREW;
  for (size_t i = 0; i < spare; i++) {
    char *object = objects.at[i * objects.count / spare];
    if (i < 16)
      crew.slots[i] = crew_claim(&crew, object, SIZE, 8);
    else
      quarry_cache_free(cache, object);
  }
  crew_run(&crew, use_the_last_objects);
  test_audit_cache(cache, objects.count - spare);
  test_audit(crew.heap);
}
