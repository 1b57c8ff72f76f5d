/* Scenarios of bad frees, and of lookups of addresses that nobody holds. */
#include "host.h"

#include "quarry_port.h"

static struct kind kind;
static char *stale;

static void probe(void) {
  if (sim_random(4)) {
    const enum quarry_status why = host_bad_free(kind, stale);
    require(why == QUARRY_NOT_LIVE || why == QUARRY_INTERIOR);
  } else {
    host_stale_lookup(stale);
  }
}

/* CPU 1 is stopped at some load of its check. Meanwhile CPU 0 goes some or all of its way. */
static void race_with_probe(void (*body)(void), unsigned steps) {
  host_forget_past();
  if (sim_random(4)) {
    sim_leg(1, sim_random(2) ? 10 : 24);
    sim_leg(0, sim_random(2) ? SIM_TO_END : steps);
    sim_leg(1, sim_random(2) ? SIM_TO_END : 4);
  }
  sim_expect(sim_totals.faults);
  host_race(body);
  host_finish();
}

/* A block is free. Its slab goes back to the pool, and becomes another class's or the host's
 * data. Only larger sizes are asked for, so the address itself is never handed out again. */

static struct block *last;

static void slab_body(void) {
  if (sim_cpu % 2) {
    probe();
    return;
  }
  if (sim_cpu == 0) host_free(last);
  if (sim_cpu == 0 && !sim_random(4)) quarry_trim(host_heap);
  for (unsigned i = 1 + sim_random(3); i--;) {
    struct block *block = host_alloc(PLAIN(SIM_PICK(2 * kind.size, 2 * kind.size, PAGE, PAGE)));
    sim_random(4) ? (void)host_shelve(block) : host_free(block);
  }
}

/* A bad free, realloc or lookup, stopped at any load, and its memory's next use. */
SCENARIO(stale_block) {
  host_boot_with(SIM_CPUS, HOST_PAGES, (struct quarry_config){0});
  const size_t size = SIM_PICK(16, 256, 256, 512, 1024, 2048);
  kind = sim_random(2) ? PLAIN(size) : host_create((struct quarry_cache_config){.size = size});
  /* This leaves CPU 1 with space in its magazine, so only the check can stop its bad free. */
  sim_cpu = 1;
  last = host_must_alloc(kind);
  stale = last->base + size;
  sim_cpu = 0;
  host_squeeze(0);
  race_with_probe(slab_body, 120);
}

/* An object is free, and a plain free is given it. Its slab has its header inside, and becomes a
 * run, whose descriptor's link is a number; or a slab whose marks cover the old header. */

static void object_body(void) {
  if (sim_cpu % 2) {
    probe();
  } else if (sim_cpu == 0) {
    host_free(last);
    const uintptr_t below = sim_random(2) ? UINTPTR_MAX : 0;
    host_shelve(host_alloc_with(PLAIN(below ? PAGE : 4), (struct quarry_request){.below = below}));
  }
}

SCENARIO(stale_object) {
  host_boot_with(SIM_CPUS, HOST_PAGES, (struct quarry_config){0});
  sim_cpu = 1;
  last = host_must_alloc(host_create((struct quarry_cache_config){.size = 16}));
  stale = last->base + 16;
  kind = PLAIN(16);
  sim_cpu = 0;
  host_squeeze(0);
  race_with_probe(object_body, 120);
}

/* A free page becomes part of a run and is free again, so that its descriptor's link is now a
 * pointer and now a number. */

enum { RUN_PAGES = 9 };
static char *run_start;

static void page_body(void) {
  for (unsigned i = 1 + sim_random(2); i--;) {
    if (sim_cpu % 2 && sim_random(3))
      probe();
    else if (sim_cpu % 2)
      host_stale_lookup(run_start);
    else
      host_free(host_alloc(kind));
  }
}

/* A bad free, realloc or lookup, stopped at any load, and its memory's next use. */
SCENARIO(stale_page) {
  host_boot(0);
  kind = PLAIN(RUN_PAGES * PAGE);
  host_squeeze(RUN_PAGES);
  struct block *run = host_must_alloc(kind);
  stale = (char *)((uintptr_t)(run->base + (RUN_PAGES - 1) * PAGE) & -(PAGE << sim_random(4)));
  run_start = run->base;
  host_free(run);
  race_with_probe(page_body, 50);
}

/* A CPU frees a block twice, while others flush and drain the first free. Another block keeps the
 * slab alive, and this class is not asked for again, so the diagnosis is exact. */

static void twice_body(void) {
  for (unsigned i = 1 + sim_random(2); i--;) {
    struct block *block = sim_random(sim_cpu ? 4 : 2) ? host_take() : NULL;
    if (!block) {
      sim_random(8) ? (void)quarry_trim(host_heap) : any_sweep();
      continue;
    }
    require(host_bad_free(kind, block->base + 1) == QUARRY_INTERIOR);
    host_free(block);
    require(host_bad_free(kind, block->base) == QUARRY_NOT_LIVE);
    require(!quarry_lookup(host_heap, block->base, NULL));
  }
}

/* A second free, and the drain of the first. */
SCENARIO(double_free) {
  host_boot(0);
  const size_t size = SIM_PICK(16, 256);
  kind = sim_random(2) ? PLAIN(size) : host_create((struct quarry_cache_config){.size = size});
  struct block *keeper = host_must_alloc(kind);
  for (unsigned i = 0; i < 2 * host_cpus; i++) host_shelve(host_must_alloc(kind));
  host_race(twice_body);
  host_shelve(keeper);
  host_finish();
}

/* In a heap that wipes, CPU 1 frees a block again as soon as it sees the zeroes, while the first
 * free may be far from done. Others drain and audit. */

static bool is_freeing;
static unsigned long frees_during_a_wipe;

static void wipe_body(void) {
  if (sim_cpu == 0) {
    is_freeing = true;
    quarry_free(host_heap, stale);
    is_freeing = false;
  } else if (sim_cpu == 1) {
    while (*stale) quarry_port_relax();
    memory_fence_with(0);
    frees_during_a_wipe += is_freeing;
    require(host_bad_free(kind, stale) == QUARRY_NOT_LIVE);
  } else {
    sim_random(8) ? (void)quarry_trim(host_heap) : any_sweep();
  }
}

/* A second free, and the wipe of the first. */
SCENARIO(free_during_wipe) {
  host_boot_with(0, HOST_PAGES, (struct quarry_config){.wipe = true});
  kind = PLAIN(SIM_PICK(64, 64, 1024, 1024, PAGE, 2 * PAGE));
  if (kind.size < PAGE) host_shelve(host_must_alloc(kind));
  stale = quarry_alloc(host_heap, kind.size);
  *stale = 1;
  sim_expect(frees_during_a_wipe);
  host_race(wipe_body);
  require(!*stale);
  host_finish();
}
