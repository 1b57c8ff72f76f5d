/* A CPU that has used up its quota takes the room from one of its magazines. */
#include "inside.h"

#include "base/tuning.h"

/* Not CPU 0, whose lock is also taken by work that needs just any CPU's. */
enum { OWNER = 2, CPUS = 3 };

static struct kind victim, crowding;
static unsigned long evictions, with_kept_slabs;

/* With no page in the pool, each of these is a miss that asks for more room. */
static void miss(void) {
  host_shelve(host_alloc_with(crowding, (struct quarry_request){.flags = QUARRY_TRY}));
}

static void use_up_the_quota(void) {
  for (crowding = PLAIN(16);; crowding.size *= 2) {
    require(crowding.size < victim.size);
    size_t before;
    for (size_t depth = QR_LEAST_DEPTH; depth <= QR_LEAST_CAPACITY; depth *= 2) miss();
    do {
      before = inside_capacity(crowding, OWNER);
      miss();
    } while (inside_capacity(crowding, OWNER) > before);
    if (before < QR_MOST_DEPTH) return;
  }
}

/* The owner allocates all the victim's blocks, and frees some. */
static void fill_victim(size_t allocated, size_t freed) {
  host_boot_hopeful(CPUS, (struct quarry_config){0});
  /* A CPU with no credit parks nothing, so each of its frees goes to a slab of the owner's. */
  for (unsigned cpu = 0; cpu < OWNER; cpu++) inside_give_credit(cpu, SIM_PICK(0, 0, 64));
  inside_give_credit(OWNER, QR_AMPLE_PAGES);
  victim = host_create((struct quarry_cache_config){.size = SIM_PICK(1024, 2048)});
  sim_cpu = OWNER;
  for (size_t i = 0; i < allocated; i++) host_shelve(host_must_alloc(victim));
  host_squeeze(0);
  host_scatter(freed);
  sim_cpu = OWNER;
}

/* The owner's next miss will evict the victim. */
static void prepare(size_t freed) {
  fill_victim(4 + sim_random(6), freed);
  use_up_the_quota();
  inside_make_stale(victim, OWNER);
  sim_expect(evictions);
  sim_expect(with_kept_slabs);
}

/* Other CPUs free into the slabs that it keeps, drain it or audit it. */

static void disturb(void) {
  for (unsigned i = 1 + sim_random(2); i--;) {
    const unsigned choice = sim_random(sim_cpu ? 16 : 11);
    if (choice < 11)
      host_free(host_take());
    else if (choice < 12)
      host_shelve(host_alloc_with(victim, (struct quarry_request){.flags = QUARRY_TRY}));
    else if (choice < 14)
      sim_random(2) ? quarry_cache_trim(victim.cache) : quarry_trim(host_heap);
    else
      any_sweep();
  }
}

static void evict_body(void) {
  if (sim_cpu == OWNER) {
    const bool keeps = inside_kept_slabs(victim, OWNER);
    miss();
    if (!inside_capacity(victim, OWNER)) {
      evictions++;
      with_kept_slabs += keeps;
    }
    if (!sim_random(4)) host_free(host_take());
    return;
  }
  disturb();
}

/* A magazine that loses its room, and frees into the slabs that it keeps, drains and audits. */
SCENARIO(eviction) {
  prepare(sim_random(4));
  if (sim_random(2)) {
    const unsigned first = sim_random(2) ? OWNER : 0;
    sim_leg(first, 100);
    sim_leg(OWNER - first, SIM_TO_END);
  }
  host_race(evict_body);
  host_finish();
}

/* A busy magazine loses its room, since it is larger than the one that is lacking. */

static unsigned long busy_evictions;

static void crowd_body(void) {
  if (sim_cpu != OWNER) {
    disturb();
    return;
  }
  const size_t before = inside_capacity(victim, OWNER);
  miss();
  busy_evictions += inside_capacity(victim, OWNER) < before;
  host_free(host_take());
  host_shelve(host_alloc_with(victim, (struct quarry_request){.flags = QUARRY_TRY}));
}

SCENARIO(eviction_of_a_busy_magazine) {
  fill_victim(12 + sim_random(6), sim_random(14));
  crowding = PLAIN(16);
  inside_crowd(victim, OWNER);
  sim_expect(busy_evictions);
  host_race(crowd_body);
  host_finish();
}

/* Its cache is destroyed, and the memory is used again. */

static bool is_destroyed;

static void destroy_body(void) {
  if (sim_cpu == OWNER) {
    const bool keeps = !is_destroyed && inside_kept_slabs(victim, OWNER);
    miss();
    if (!is_destroyed && !inside_capacity(victim, OWNER)) {
      evictions++;
      with_kept_slabs += keeps;
    }
  } else if (sim_cpu == 0) {
    require(host_destroy(victim) == QUARRY_OK);
    is_destroyed = true;
    host_create((struct quarry_cache_config){.size = 24});
  } else if (!sim_random(8)) {
    any_sweep();
  }
}

/* As eviction, and the end of its cache. */
SCENARIO(eviction_under_destroy) {
  prepare(SIZE_MAX);
  is_destroyed = false;
  if (sim_random(2)) {
    sim_leg(0, 300);
    sim_leg(OWNER, 60);
    sim_leg(0, SIM_TO_END);
  }
  host_race(destroy_body);
  host_finish();
}
