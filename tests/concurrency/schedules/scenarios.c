/* Each scenario brings a tiny heap to the brink of something, and lets a few CPUs make a few calls.
 * The seed picks the sizes and the calls as well as the schedule. */
#include "host.h"

static unsigned cpus;
static size_t size; /* of the blocks that the scenario is about */

static void boot(size_t slabs) {
  cpus = (unsigned)SIM_PICK(2, 3, 3, 4);
  host_boot(cpus, slabs);
}

static void race_and_finish(void (*body)(void)) {
  host_race(cpus, body);
  host_finish();
}

static struct block *must_alloc(size_t bytes) {
  struct block *block = host_alloc(bytes);
  if (!block) sim_fail("NULL for %zu bytes, while a block was free", bytes);
  return block;
}

/* Stealing: CPU 0 has all the memory, and is using it while the others run dry. */

static void steal_body(void) {
  const size_t bytes = sim_cpu ? SIM_PICK(64, 1024, 2048, PAGE) : PAGE;
  for (unsigned i = 1 + sim_random(sim_cpu ? 2 : 8); i--;) {
    struct block *block = must_alloc(bytes);
    if (sim_random(2))
      host_free(block);
    else
      host_shelve(block);
  }
}

static void steal(void) {
  boot(7);
  const size_t count = host_fill(PAGE, 1);
  if (sim_random(2)) {
    host_scatter(count, 1);
  } else { /* collecting remote frees turns whole slabs into spares at once */
    sim_cpu = 1;
    for (size_t i = 0; i < count; i++) host_free(host_take());
    sim_cpu = 0;
    host_free(must_alloc(PAGE));
  }
  race_and_finish(steal_body);
}

#ifdef TEST_FENCE
static void steal_without_fence(void) {
  port_fence_is_broken = true;
  steal();
}
#endif

/* A slab's last blocks are freed by several CPUs, while its owner collects them, retires it and
 * formats it for another class, or loses it to a thief. */

static void leave_a_few_blocks(unsigned count) {
  while (count--) host_shelve(must_alloc(size));
  quarry_trim(host_heap); /* no hint keeps the slab from being retired */
}

static void release_body(void) {
  for (unsigned i = 1 + sim_random(3); i--;) {
    if (sim_cpu ? sim_random(4) : !sim_random(4))
      host_free(host_take());
    else
      host_shelve(host_alloc(SIM_PICK(128, 256, 512, 1024, 2048, PAGE)));
  }
}

static void remote_release(void) {
  boot(1 + sim_random(4));
  size = SIM_PICK(2, 64, 256, 1024, PAGE);
  leave_a_few_blocks(2 + sim_random(3));
  sim_cpu = 1;
  if (sim_random(2)) host_free(host_take());
  race_and_finish(release_body);
}

/* Exhaustion: a full heap has as many blocks free as the CPUs will ever want at once, hidden among
 * hints, remote bits and the partial slabs of others. Slabs change owner under the frees. */

static void last_block_body(void) {
  host_shelve(must_alloc(size));
  for (unsigned i = sim_random(4); i--;) {
    host_free(host_take());
    host_shelve(must_alloc(size));
  }
}

static void last_block(void) {
  size = SIM_PICK(1024, 2048, PAGE, PAGE);
  boot(1 + sim_random(size == 1024 ? 2 : 3));
  host_fill(size, cpus);
  host_scatter(cpus, cpus);
  race_and_finish(last_block_body);
}

/* The same for runs of pages, which hide in the caches' lists of freed runs. */
static void last_run(void) {
  size = SIM_PICK(2 * PAGE, 3 * PAGE, 9 * PAGE);
  boot(5);
  host_fill(size, cpus);
  host_scatter(cpus, cpus);
  race_and_finish(last_block_body);
}

/* Double frees and lookups of a block that is long gone, while its slab is retired and its memory
 * becomes another class's, a run, or the host's data. Only larger sizes are asked for, so the
 * address itself is never handed out again. */

static char *stale;

static void reuse_memory(void) {
  const size_t bytes = SIM_PICK(2 * size, PAGE, PAGE, SLAB / 2);
  for (unsigned i = bytes == PAGE ? 8 : 2; i--;) host_shelve(host_alloc(bytes));
}

static void stale_body(void) {
  if (sim_cpu % 2 == 0) {
    reuse_memory();
    return;
  }
  for (unsigned i = 1 + sim_random(2); i--;) {
    if (sim_random(3)) {
      const enum quarry_status why = host_bad_free(stale);
      require(why == QUARRY_NOT_LIVE || why == QUARRY_INTERIOR);
    } else {
      host_stale_lookup(stale);
    }
  }
}

static void stale_pointer(void) {
  const bool two_slabs = sim_random(2); /* then one is left over as a spare, for a thief */
  boot(1 + two_slabs);
  size = SIM_PICK(16, 64, 256, 256, 512, 2048);
  if (two_slabs) host_shelve(must_alloc(PAGE));
  leave_a_few_blocks(2 + sim_random(2));
  sim_cpu = 1;
  for (struct block *block; (block = host_take()); host_free(block))
    if ((uintptr_t)block->base & size) stale = block->base;
  host_forget_past();
  if (sim_random(2)) sim_ambush(1, 16);
  race_and_finish(stale_body);
}

/* The same, aimed at the orders within one check. CPU 1 is stopped in it, with the block's bits
 * long clear. Meanwhile CPU 0 retires the slab and starts to reuse it. CPU 2 goes on, as a thief or
 * from the same cache. A realloc checks outside the guard, so even a drain does not wait for it. */

static bool three_slabs;

static void probe_body(void) {
  if (sim_cpu == 1) {
    const enum quarry_status why = sim_random(3) ? host_bad_realloc(stale) : host_bad_free(stale);
    require(why == QUARRY_NOT_LIVE || why == QUARRY_INTERIOR);
    return;
  }
  if (sim_cpu == 0 && three_slabs) { /* a refill of pages would leave no spare to steal */
    host_shelve(host_alloc(2048));
    return;
  }
  const size_t bytes = sim_cpu == 0 && size < 512 && sim_random(2) ? SLAB : PAGE;
  /* Often one short of running dry, which would fence CPU 1 too. */
  const size_t count = bytes == SLAB ? 1 : sim_cpu ? SIM_PICK(7, 7, 8) : SIM_PICK(1, 1, 1, 8);
  for (size_t i = 0; i < count; i++) host_shelve(host_alloc(bytes));
}

/* With three slabs, the stale one is retired second: after a thief can have seen a spare, and
 * before the one that CPU 0 keeps. */
static void stale_probe(void) {
  three_slabs = sim_random(2);
  port_has_twins = !port_fenced && sim_random(2);
  host_boot(cpus = 3, three_slabs ? 3 : 1);
  size = SIM_PICK(256, 512, 512, 1024);
  struct block *pair[] = {must_alloc(size), must_alloc(size)};
  if (!(((uintptr_t)pair[0]->base ^ (uintptr_t)pair[1]->base) & size)) { /* a bitmap is between */
    struct block *next = must_alloc(size);
    host_free(pair[0]);
    pair[0] = next;
  }
  const bool odd = (uintptr_t)pair[1]->base & size;
  struct block *last[] = {three_slabs ? must_alloc(PAGE) : NULL, pair[!odd],
                          three_slabs ? must_alloc(128) : NULL};
  stale = pair[odd]->base;
  require((uintptr_t)stale & size);
  host_free(pair[odd]);
  quarry_trim(host_heap);
  sim_cpu = 1;
  for (size_t i = 0; i < 3; i++) host_free(last[i]);
  sim_ambush(1, 10);
  if (three_slabs) sim_second_ambush(0, 24);
  race_and_finish(probe_body);
}

/* A CPU frees a block twice, while the slab's owner collects the first free. Other blocks keep the
 * slab alive, and this class is not asked for again, so the diagnosis is exact. */

static void twice_body(void) {
  for (unsigned i = 1 + sim_random(2); i--;) {
    struct block *block = sim_random(sim_cpu ? 4 : 2) ? host_take() : NULL;
    if (!block) {
      host_free(must_alloc(size / 2 >> sim_random(3)));
      continue;
    }
    require(host_bad_free(block->base + 1) == QUARRY_INTERIOR);
    host_free(block);
    require(host_bad_free(block->base) == QUARRY_NOT_LIVE);
    require(!quarry_lookup(host_heap, block->base, NULL));
  }
}

static void double_free(void) {
  boot(14);
  size = SIM_PICK(1024, 2048);
  struct block *keeper = must_alloc(size);
  for (unsigned i = 0; i < 2 * cpus; i++) host_shelve(must_alloc(size));
  host_race(cpus, twice_body);
  host_shelve(keeper);
  host_finish();
}

/* Regions are added, each by several CPUs at once, below and between those that other CPUs are
 * searching without a lock. */

enum { REGIONS = 6, REGION_SIZE = 6 * SIM_PAGE };
static unsigned additions[REGIONS];

static char *region_base(unsigned n) { return HOST_BASE - (n + 1) * REGION_SIZE; }

static void add_a_region(void) {
  const unsigned n = sim_random(REGIONS);
  const enum quarry_status status = quarry_add_region(host_heap, region_base(n), REGION_SIZE);
  require(status == QUARRY_OK || status == QUARRY_OVERLAP);
  require(status != QUARRY_OK || ++additions[n] == 1);
  require(quarry_page_tag(host_heap, region_base(n)));
}

static void use_a_block(void) {
  struct block *block = host_take();
  if (!block) return;
  require(quarry_page_tag(host_heap, block->base));
  host_find(block);
  host_free(block);
}

static void region_body(void) {
  for (unsigned i = 1 + sim_random(3); i--;) {
    const unsigned choice = sim_random(sim_cpu ? 6 : 2);
    if (choice < 2)
      add_a_region();
    else if (choice < 4)
      use_a_block();
    else if (choice == 4)
      host_shelve(host_alloc(SIM_PICK(PAGE, 2 * PAGE)));
    else
      host_stale_lookup(region_base(sim_random(REGIONS)));
  }
}

static void add_region(void) {
  boot(1);
  for (unsigned n = 0; n < REGIONS; n++) additions[n] = 0;
  for (unsigned i = sim_random(3); i--;) add_a_region();
  host_fill(SIM_PICK(PAGE, 2 * PAGE), cpus);
  race_and_finish(region_body);
}

/* Every call that stops the world, against every other call. */

static void stop_the_world(void) {
  const unsigned choice = sim_random(8);
  if (choice == 0)
    require(quarry_check(host_heap) == QUARRY_OK);
  else if (choice == 1)
    require(quarry_stat(host_heap, QUARRY_BYTES_LIVE) >= SLAB); /* the ballast */
  else
    require(quarry_trim(host_heap) % PAGE == 0);
}

static size_t any_size(void) { return SIM_PICK(100, 100, 1024, PAGE, PAGE, 2 * PAGE, 9 * PAGE); }

static void change_a_block(void) {
  struct block *block = host_take();
  if (!block) return;
  host_find(block);
  if (block->size <= 1024 || sim_random(4) == 0) host_realloc(block, any_size());
  host_shelve(block);
}

static void any_call(void) {
  const unsigned choice = sim_random(8);
  if (choice < 3)
    host_shelve(host_alloc(any_size()));
  else if (choice < 6)
    host_free(host_take());
  else if (choice == 6)
    change_a_block();
  else
    host_shelve(
        host_alloc_with(&(struct quarry_request){.size = 64, .align = 64 << sim_random(9)}));
}

static void trim_body(void) {
  for (unsigned i = 1 + sim_random(4); i--;) (sim_random(4) ? any_call : stop_the_world)();
}

static void warm_up(void) {
  for (unsigned i = sim_random(12); i--;) {
    sim_cpu = sim_random(cpus);
    host_shelve(host_alloc(any_size()));
    if (!sim_random(3)) host_scatter(1, cpus);
  }
}

static void trim(void) {
  boot(2 + sim_random(16));
  warm_up();
  race_and_finish(trim_body);
}

/* Longer runs of anything. Without a fence, CPUs may also share a cache. */

static void medley_body(void) {
  for (unsigned i = 0; i < 8; i++) any_call();
}

static void medley(void) {
  cpus = 2 + sim_random(3);
  host_boot(port_fenced ? cpus : 1 + sim_random(cpus), 2 + sim_random(16));
  warm_up();
  race_and_finish(medley_body);
}

const struct scenario sim_scenarios[] = {
    {"steal", steal, NULL},
    {"remote-release", remote_release, NULL},
    {"stale-pointer", stale_pointer, NULL},
    {"stale-probe", stale_probe, NULL},
    {"double-free", double_free, NULL},
    {"add-region", add_region, NULL},
    {"last-block", last_block, NULL},
    {"last-run", last_run, NULL},
    {"trim", trim, NULL},
    {"medley", medley, NULL},
#ifdef TEST_FENCE
    {"steal-without-fence", steal_without_fence, "data race"},
#endif
    {NULL, NULL, NULL},
};
