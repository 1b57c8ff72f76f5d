/* Scenarios in a full heap. */
#include "inside.h"

static struct kind kind;

/* The host counts the free blocks of a full heap, as with a semaphore, and a CPU asks
 * only for one that it has reserved. They lie in stacks, outboxes and slabs. */

static size_t unreserved;
static struct clock semaphore;

static void reserve_and_alloc(void) {
  if (!unreserved) return;
  unreserved--;
  memory_acquire(&semaphore);
  host_shelve(host_must_alloc(kind));
}

static void free_and_post(struct block *block) {
  if (!block) return;
  host_free(block);
  memory_acquire(&semaphore);
  semaphore = memory_release();
  unreserved++;
}

static void boot_for_exhaustion(unsigned cpus, struct quarry_config config) {
  host_boot_hopeful(cpus, config);
  sim_expect(sim_totals.steals);
}

static void fill_the_heap(void) {
  host_warm(kind);
  host_squeeze(0);
  for (sim_cpu = host_cpus; sim_cpu--;)
    while (host_shelve(host_alloc_with(kind, (struct quarry_request){.flags = QUARRY_TRY}))) {
    }
  sim_cpu = 0;
  unreserved = 0;
  semaphore = (struct clock){{0}};
}

static void last_block_body(void) {
  for (unsigned i = 1 + sim_random(4); i--;) {
    inside_give_credit(sim_cpu, 256); /* or nothing would be parked after the first refusal */
    if (!unreserved || !sim_random(4)) free_and_post(host_take());
    sim_step();
    if (sim_random(4)) reserve_and_alloc();
  }
}

/* CPUs in a full heap, each asking only for a block that is known to be free. */
SCENARIO(last_block) {
  boot_for_exhaustion(0, (struct quarry_config){0});
  kind = blocks_or_objects(SIM_PICK(256, 256, 1024, PAGE, PAGE, 2 * PAGE, 3 * PAGE, 9 * PAGE));
  fill_the_heap();
  for (unsigned i = 1 + sim_random(host_cpus); i--; free_and_post(host_take()))
    sim_cpu = sim_random(host_cpus);
  if (sim_random(2)) sim_leg(0, 200);
  host_race(last_block_body);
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

/* As last_block, with a free that ends and an allocation that starts during a drain. */
SCENARIO(late_free) {
  boot_for_exhaustion(3, (struct quarry_config){0});
  kind = PLAIN(PAGE);
  fill_the_heap();
  sim_cpu = 1;
  free_and_post(host_take());
  sim_leg(0, 14);
  sim_leg(2, 120);
  sim_leg(0, SIM_TO_END);
  sim_leg(1, 4);
  sim_leg(2, SIM_TO_END);
  host_race(late_free_body);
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
  sim_leg(1, 1);
  sim_leg(0, SIM_TO_END);
  sim_leg(2, SIM_TO_END);
  sim_leg(1, SIM_TO_END);
  host_race(late_free_body);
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

/* Hooks that refuse, allocate, free and release. */
SCENARIO(reclaim_hook) {
  boot_for_exhaustion(0, (struct quarry_config){.reclaim = reclaim});
  kind = blocks_or_objects(SIM_PICK(1024, PAGE, 2 * PAGE));
  fill_the_heap();
  host_scatter(sim_random(3));
  host_race(reclaim_body);
  host_finish();
}
