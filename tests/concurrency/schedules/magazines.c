/* Scenarios of good calls on plain blocks. Each brings a small heap to the brink of something, and
 * lets a few CPUs make a few calls. The seed picks the sizes and the calls as well as the schedule.
 */
#include "host.h"

static struct kind kind; /* of the blocks that the scenario is about */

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

/* Pops and pushes, and drains or audits of the same magazines. */
SCENARIO(steal) {
  host_boot(0);
  kind = blocks_or_objects(SIM_PICK(64, 256, 1024, PAGE, PAGE, 2 * PAGE));
  host_warm(kind);
  host_scatter(sim_random(3));
  host_squeeze(SIM_PICK(0, 4, 60));
  if (sim_random(2)) {
    sim_leg(0, 16);
    sim_leg(1, 100);
    sim_leg(0, 16);
    sim_leg(1, SIM_TO_END);
  }
  sim_expect(sim_totals.steals);
  host_race(steal_body);
  host_finish();
}

#ifdef TEST_FENCE
FAILING_SCENARIO(steal_without_fence, "") {
  port_fence_is_broken = true;
  steal();
}
#endif

/* A small realloc pops, copies and pushes in one visit to its CPU. The odd CPUs rob both magazines,
 * and use what they find. */

static void realloc_body(void) {
  if (sim_cpu % 2) {
    rob();
    host_shelve(host_alloc(kind));
    return;
  }
  for (unsigned i = 1 + sim_random(3); i--;) {
    struct block *block = sim_random(4) ? host_alloc(kind) : host_take();
    if (block) host_realloc(block, 2 * kind.size);
    host_shelve(block);
  }
}

/* A small realloc's pop, copy and push, and drains of both its magazines. */
SCENARIO(realloc_steal) {
  host_boot(0);
  kind = PLAIN(SIM_PICK(32, 256, 1024));
  host_warm(kind);
  host_warm(PLAIN(2 * kind.size));
  if (sim_random(4)) {
    sim_leg(0, 32);
    sim_leg(1, sim_random(2) ? 160 : SIM_TO_END);
    sim_leg(0, 8);
  }
  sim_expect(sim_totals.steals);
  host_race(realloc_body);
  host_finish();
}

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

/* Frees of other CPUs' blocks, and their slabs' change of owner or of use. */
SCENARIO(remote_frees) {
  host_boot(0);
  kind = blocks_or_objects(SIM_PICK(8, 64, 256, 1024, 2048));
  for (unsigned i = 3 + sim_random(10); i--;) host_shelve(host_must_alloc(kind));
  if (sim_random(2)) quarry_trim(host_heap);
  host_scatter(sim_random(6));
  if (sim_random(2)) host_squeeze(sim_random(3));
  if (sim_random(2)) {
    sim_leg(1, 16);
    sim_leg(0, 80);
    sim_leg(1, 4);
    sim_leg(0, SIM_TO_END);
  }
  sim_expect(sim_totals.remote_frees);
  host_race(remote_body);
  host_finish();
}

/* Longer runs of anything, with or without the calls that go through every CPU. */

static void warm_up(void) {
  const struct quarry_config config = {.fine_classes = sim_random(2), .wipe = !sim_random(8)};
  if (sim_random(2))
    host_boot_hopeful(0, config);
  else
    host_boot_with(0, HOST_PAGES, config);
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

/* Longer runs of mixed calls. */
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

/* check, stat, report and trim, and the other calls. */
SCENARIO(sweep) {
  warm_up();
  if (sim_random(2)) sim_leg(0, 16 << sim_random(8));
  host_race(sweep_body);
  host_finish();
}
