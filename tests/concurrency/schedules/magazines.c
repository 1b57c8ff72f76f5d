/* Scenarios of good calls on plain blocks. Each brings a small heap to the brink of something, and
 * lets a few CPUs make a few calls. The seed picks the sizes and the calls as well as the schedule.
 */
#include "host.h"

static struct kind kind; /* of the blocks that the scenario is about */

static void pick_kind(size_t size) {
  kind = size <= PAGE && !sim_random(3) ? host_create((struct quarry_cache_config){.size = size})
                                        : PLAIN(size);
}

/* Stealing: the even CPUs pop and push, while the odd ones empty or audit their magazines. */

static void rob(void) {
  const unsigned choice = sim_random(16);
  if (choice == 0)
    require(quarry_check(host_heap) == QUARRY_OK);
  else if (choice < 4)
    host_free(host_alloc(PLAIN(64 * PAGE))); /* more than is left, so it drains */
  else if (kind.cache && choice < 10)
    quarry_cache_trim(kind.cache);
  else
    quarry_trim(host_heap);
  if (sim_random(2)) host_shelve(host_alloc(kind));
}

static void steal_body(void) {
  for (unsigned i = 1 + sim_random(sim_cpu % 2 ? 2 : 6); i--;) {
    if (sim_cpu % 2)
      rob();
    else if (!sim_random(4))
      host_free(host_take());
    else if (sim_random(3))
      host_free(host_alloc(kind));
    else
      host_shelve(host_alloc(kind));
  }
}

SCENARIO(steal) {
  host_boot(0);
  pick_kind(SIM_PICK(64, 256, 1024, PAGE, PAGE, 2 * PAGE));
  host_warm(kind);
  host_scatter(sim_random(3));
  host_squeeze(SIM_PICK(0, 4, 60));
  if (sim_random(2)) sim_leg(0, 16), sim_leg(1, 100), sim_leg(0, 16), sim_leg(1, SIM_TO_END);
  sim_expect(&sim_totals.steals);
  host_race(steal_body);
  host_finish();
}

#ifdef TEST_FENCE
FAILING_SCENARIO(steal_without_fence, "") {
  port_fence_is_broken = true;
  steal();
}
#endif

/* Slabs' last blocks are freed by other CPUs than took them, through outboxes or past them, while
 * the slabs change owner, or go back to the pool and become another class's. */

static void remote_body(void) {
  for (unsigned i = 2 + sim_random(4); i--;) {
    const unsigned choice = sim_random(16);
    if (choice < (sim_cpu ? 12 : 4))
      host_free(host_take());
    else if (choice < (sim_cpu ? 15 : 10))
      host_shelve(host_alloc(sim_random(2) ? kind : PLAIN(SIM_PICK(128, 512, PAGE))));
    else
      quarry_trim(host_heap);
  }
}

SCENARIO(remote_frees) {
  host_boot(0);
  pick_kind(SIM_PICK(8, 64, 256, 1024, 2048));
  for (unsigned i = 3 + sim_random(10); i--;) host_shelve(host_must_alloc(kind));
  if (sim_random(2)) quarry_trim(host_heap);
  host_scatter(sim_random(6));
  if (sim_random(2)) host_squeeze(sim_random(3));
  if (sim_random(2)) sim_leg(1, 16), sim_leg(0, 80), sim_leg(1, 4), sim_leg(0, SIM_TO_END);
  sim_expect(&sim_totals.remote_frees);
  host_race(remote_body);
  host_finish();
}

/* Exhaustion. The host counts the free blocks of a full heap, as with a semaphore, and a CPU asks
 * only for one that it has reserved. They lie in stacks, outboxes and slabs. */

static size_t unreserved, refused;
static struct clock semaphore;

/* A slab that empties becomes a page again, and that may stand in for a single block. The rest of
 * its blocks are then really gone. */
static size_t gone;

static void reserve_and_alloc(void) {
  if (!unreserved) return;
  unreserved--;
  memory_acquire(&semaphore);
  struct block *block = host_alloc(kind);
  refused += !block;
  if (block && kind.size < PAGE) {
    struct quarry_block found;
    require(quarry_lookup(host_heap, block->base, &found));
    gone += found.size / kind.size - 1;
  }
  host_shelve(block);
}

static void race_for_blocks(void (*body)(void)) {
  refused = gone = 0;
  host_race(body);
  if (refused > gone) sim_fail("NULL for %zu bytes, while a block was free", kind.size);
}

static void free_and_post(struct block *block) {
  if (!block) return;
  host_free(block);
  memory_acquire(&semaphore);
  semaphore = memory_release();
  unreserved++;
}

static void *refuse(void *context, size_t size, size_t align,
                    const struct quarry_request *request) {
  (void)context, (void)size, (void)align, (void)request;
  return NULL;
}

static void take_back(void *context, void *base, size_t size) {
  (void)context, (void)base;
  sim_fail("%zu bytes came back that were never lent", size);
}

/* Magazines lose their depth as a heap fills, unless it counts on its host for more. So the host
 * has hooks, and its first refusal comes in the race. */
static void boot_for_exhaustion(unsigned cpus, struct quarry_config config) {
  config.get_pages = refuse, config.put_pages = take_back;
  host_boot_with(cpus, 128, config);
  sim_expect(&sim_totals.steals);
}

static void fill_the_heap(void) {
  host_warm(kind);
  host_squeeze(0);
  for (sim_cpu = host_cpus; sim_cpu--;)
    while (host_shelve(host_alloc_with(kind, (struct quarry_request){.flags = QUARRY_TRY}))) {
    }
  sim_cpu = 0, unreserved = 0, semaphore = (struct clock){{0}};
}

static void last_block_body(void) {
  for (unsigned i = 1 + sim_random(4); i--;) {
    if (!unreserved || !sim_random(4)) free_and_post(host_take());
    sim_step();
    if (sim_random(4)) reserve_and_alloc();
  }
}

SCENARIO(last_block) {
  boot_for_exhaustion(0, (struct quarry_config){0});
  pick_kind(SIM_PICK(256, 256, 1024, PAGE, PAGE, 2 * PAGE, 3 * PAGE, 9 * PAGE));
  fill_the_heap();
  for (unsigned i = 1 + sim_random(host_cpus); i--; free_and_post(host_take()))
    sim_cpu = sim_random(host_cpus);
  race_for_blocks(last_block_body);
  host_finish();
}

/* The same, aimed at a free that lands behind a drain. The only free page is with CPU 1, and CPU 2
 * is looking for it. CPU 0 then finishes a free, so CPU 1 may start to allocate too. */

static void late_free_body(void) {
  if (sim_cpu == 0)
    free_and_post(host_take());
  else
    reserve_and_alloc();
}

SCENARIO(late_free) {
  boot_for_exhaustion(3, (struct quarry_config){0});
  kind = PLAIN(PAGE);
  fill_the_heap();
  sim_cpu = 1;
  free_and_post(host_take());
  sim_leg(0, 14), sim_leg(2, 120), sim_leg(0, SIM_TO_END), sim_leg(1, 4), sim_leg(2, SIM_TO_END);
  race_for_blocks(late_free_body);
  host_finish();
}

/* The same, aimed at a stale outbox. CPU 1 has reserved the block on CPU 2's stack. CPU 0 frees
 * another into its outbox, so CPU 2 may pop its own; and only that pop tells CPU 1 of the free. */
SCENARIO(late_outbox) {
  boot_for_exhaustion(3, (struct quarry_config){0});
  kind = PLAIN(256);
  fill_the_heap();
  sim_cpu = 2;
  free_and_post(host_take());
  sim_leg(1, 1), sim_leg(0, SIM_TO_END), sim_leg(2, SIM_TO_END), sim_leg(1, SIM_TO_END);
  race_for_blocks(late_free_body);
  host_finish();
}

/* A request that fails asks the reclaim hook, which frees, allocates and drains in its turn. */

static bool reclaim(void *context, const struct quarry_request *request, unsigned attempt) {
  (void)context, (void)request;
  require(!port_masked[sim_cpu]);
  host_free(host_take());
  if (!sim_random(3)) any_call();
  return attempt < 2;
}

static void reclaim_body(void) {
  for (unsigned i = 1 + sim_random(2); i--;)
    host_shelve(host_alloc_with(sim_random(4) ? kind : any_kind(),
                                (struct quarry_request){.flags = QUARRY_RECLAIM}));
}

SCENARIO(reclaim_hook) {
  boot_for_exhaustion(0, (struct quarry_config){.reclaim = reclaim});
  pick_kind(SIM_PICK(1024, PAGE, 2 * PAGE));
  fill_the_heap();
  host_race(reclaim_body);
  host_finish();
}

/* Longer runs of anything, with or without the calls that go through every CPU. */

static void warm_up(void) {
  host_boot_with(0, 128, (struct quarry_config){.fine_classes = sim_random(2)});
  for (unsigned i = sim_random(16); i--;) {
    sim_cpu = sim_random(host_cpus);
    host_shelve(host_alloc(any_kind()));
    if (!sim_random(3)) host_scatter(1);
  }
  if (sim_random(2)) host_squeeze(sim_random(24));
}

static void medley_body(void) {
  for (unsigned i = 0; i < 8; i++) any_call();
}

SCENARIO(medley) {
  warm_up();
  host_race(medley_body);
  host_finish();
}

static void sweep_body(void) {
  if (sim_cpu == 0) any_sweep();
  for (unsigned i = sim_cpu ? 2 + sim_random(4) : 0; i--;)
    (sim_random(16) ? any_call : any_sweep)();
}

SCENARIO(sweep) {
  warm_up();
  if (sim_random(2)) sim_leg(0, 16 << sim_random(8));
  host_race(sweep_body);
  host_finish();
}
