/* Scenarios of object caches. */
#include "host.h"

#include "quarry_port.h"

static struct kind shared;

static struct kind any_cache(void) {
  return host_create((struct quarry_cache_config){
      .size = SIM_PICK(24, 200, 1000, 5000), .construct = sim_random(3) ? NULL : host_construct});
}

/* CPUs make, use and end caches of their own, while others allocate, drain and go through the list.
 */

static void use_a_new_cache(void) {
  const struct kind own = any_cache();
  if (!own.cache) return;
  struct block *object = sim_random(4) ? host_alloc(own) : NULL;
  if (object && !sim_random(3)) {
    require(quarry_cache_stat(own.cache, QUARRY_BLOCKS_LIVE) == 1);
    require(host_destroy(own) == QUARRY_BUSY);
  }
  host_free(object);
  require(host_destroy(own) == QUARRY_OK);
}

static void lifetime_body(void) {
  for (unsigned i = 1 + sim_random(2); i--;) {
    const unsigned choice = sim_random(sim_cpu ? 16 : 6);
    if (choice < 6)
      use_a_new_cache();
    else if (choice < 9)
      host_shelve(host_alloc(shared));
    else if (choice < 12)
      any_call();
    else if (choice < 14)
      quarry_cache_trim(shared.cache);
    else
      any_sweep();
  }
}

/* Caches that are made, trimmed and destroyed, and the other calls. */
SCENARIO(cache_lifetimes) {
  host_boot(0);
  shared = any_cache();
  host_warm(shared);
  if (sim_random(2)) host_squeeze(sim_random(4));
  host_race(lifetime_body);
  host_finish();
}

/* CPU 0 ends a cache as soon as it can, and reuses its memory, while others free its last objects.
 */

static unsigned unfreed;

static void free_the_rest(void) {
  struct block *objects[HOST_BULK];
  size_t count = 0;
  for (size_t most = 1 + sim_random(3); count < most && (objects[count] = host_take());) count++;
  unfreed -= count;
  if (count == 1 && sim_random(2))
    host_free(objects[0]);
  else
    host_free_many(objects, count);
}

static void destroy_body(void) {
  if (sim_cpu) {
    while (unfreed) free_the_rest();
    return;
  }
  for (unsigned tries = 0; host_destroy(shared) == QUARRY_BUSY; tries++) {
    if (tries == 3) return;
    quarry_port_relax();
  }
  require(!unfreed);
  any_cache();
  host_free(host_alloc(PLAIN(PAGE)));
}

/* quarry_cache_destroy, and the frees of the last objects. */
SCENARIO(destroy_under_frees) {
  host_boot(0);
  shared = any_cache();
  host_warm(shared);
  host_scatter(SIZE_MAX);
  for (unfreed = 0; unfreed < 1 + sim_random(4); unfreed++) {
    sim_cpu = sim_random(host_cpus);
    host_shelve(host_must_alloc(shared));
  }
  if (sim_random(2)) {
    sim_leg(1, 40);
    sim_leg(0, SIM_TO_END);
  }
  sim_expect(sim_totals.steals);
  host_race(destroy_body);
  host_finish();
}

/* Bulk calls, against each other and against drains. */

static void bulk_body(void) {
  struct block *objects[HOST_BULK];
  for (unsigned i = 1 + sim_random(3); i--;) {
    size_t count = 1 + sim_random(HOST_BULK), got = 0;
    if (sim_cpu % 2 && sim_random(2)) {
      sim_random(2) ? quarry_cache_trim(shared.cache) : quarry_trim(host_heap);
      continue;
    }
    if (sim_random(3))
      require((got = host_alloc_many(shared, objects, count)) == count);
    else
      while (got < count && (objects[got] = host_take())) got++;
    for (unsigned kept = sim_random(3); kept && got; kept--) host_shelve(objects[--got]);
    host_free_many(objects, got);
  }
}

/* Bulk calls, and drains. */
SCENARIO(bulk) {
  host_boot(0);
  shared = host_create((struct quarry_cache_config){
      .size = SIM_PICK(24, 200, 1000), .construct = sim_random(6) ? NULL : host_construct});
  host_warm(shared);
  if (sim_random(2)) {
    sim_leg(0, 24);
    sim_leg(1, 80);
    sim_leg(0, 24);
  }
  sim_expect(sim_totals.steals);
  host_race(bulk_body);
  host_finish();
}

/* A type-stable cache, whose hooks call the heap. Its readers go on looking at an object after it
 * has been freed, and the quiesce hook waits for them, as RCU would. */

static struct kind inner;
static unsigned sections[SIM_CPUS]; /* odd while that CPU reads */

static void construct(void *context, void *object) {
  host_construct(context, object);
  if (sim_racing && sim_random(2)) host_free(host_alloc(inner));
}

static void quiesce(void *context) {
  (void)context;
  require(!port_masked[sim_cpu]);
  if (sim_racing && sim_random(2)) host_free(host_alloc(sim_random(2) ? inner : PLAIN(PAGE)));
  for (unsigned cpu = 0; cpu < host_cpus; cpu++)
    for (const unsigned section = sections[cpu]; section % 2 && section == sections[cpu];)
      quarry_port_relax();
}

static void read_past_a_free(void) {
  struct block *object = host_take();
  if (!object) return;
  sections[sim_cpu]++;
  host_free(object);
  if (sim_random(2)) quarry_trim(host_heap);
  require(quarry_cache_stat(shared.cache, QUARRY_BYTES_TOTAL) && host_is_constructed(object->base));
  sections[sim_cpu]++;
  sim_progress();
}

static void stable_body(void) {
  for (unsigned i = 1 + sim_random(3); i--;) {
    const unsigned choice = sim_random(16);
    if (choice < 6)
      read_past_a_free();
    else if (choice < 10)
      quarry_cache_trim(shared.cache);
    else if (choice < 13)
      host_shelve(host_alloc(shared));
    else if (choice < 15)
      host_free(host_alloc(PLAIN(PAGE)));
    else
      any_sweep();
  }
}

/* Readers of freed objects, trims, and construct and quiesce hooks that call the heap. */
SCENARIO(type_stable) {
  host_boot(0);
  inner = any_cache();
  shared = host_create((struct quarry_cache_config){
      .size = SIM_PICK(200, 2000, 5000), .construct = construct, .quiesce = quiesce});
  for (unsigned i = 1 + sim_random(3); i--;) host_shelve(host_must_alloc(shared));
  if (sim_random(2)) host_squeeze(sim_random(4));
  host_race(stable_body);
  host_finish();
}
