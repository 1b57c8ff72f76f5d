/* Scenarios of a cache with a limit. host.c holds each of its objects against that limit. */
#include "inside.h"

static struct kind low;

static void create_low_cache(const char *limit) {
  low = host_create((struct quarry_cache_config){.size = SIM_PICK(1000, 3000),
                                                 .construct = sim_random(4) ? NULL : host_construct,
                                                 .below = (uintptr_t)limit});
}

/* The heap is full. CPUs free pages on both sides of the limit, and one may add a region under it.
 * The host counts the low places, as with a semaphore, and a CPU asks only for one that it has
 * reserved. So none may get NULL, though its page is parked and the pool has only high ones. */

enum { HIGH_PAGES = 3, REGION_PAGES = 8 };

static size_t unreserved;
static struct clock semaphore;
static bool may_add_region;
static unsigned long requests_beside_high_pages;

static void post(void) {
  memory_acquire(&semaphore);
  semaphore = memory_release();
  unreserved++;
}

static void free_and_post(struct block *block) {
  const bool is_low = block && (uintptr_t)block->base + block->kind.size <= low.below;
  host_free(block);
  if (is_low) post();
}

static void reserve_and_alloc(void) {
  unreserved--;
  memory_acquire(&semaphore);
  requests_beside_high_pages += quarry_stat(host_heap, QUARRY_POOL_FREE) > 0;
  host_shelve(host_must_alloc(low));
}

static void add_low_region(void) {
  may_add_region = false;
  require(quarry_add_region(host_heap, sim_memory, REGION_PAGES * PAGE) == QUARRY_OK);
  post();
}

static void low_cache_body(void) {
  for (unsigned i = 1 + sim_random(4); i--;) {
    inside_give_credit(sim_cpu, 256); /* or nothing would be parked after the first refusal */
    if (unreserved && sim_random(4))
      reserve_and_alloc();
    else if (may_add_region)
      add_low_region();
    else
      free_and_post(host_take());
  }
}

/* Shelves the lowest few pages, and a few more, as blocks that a free would park. */
static void fill_the_heap(size_t low_pages) {
  host_warm(PLAIN(PAGE));
  void *run = quarry_alloc_with(
      host_heap, &(struct quarry_request){.size = low_pages * PAGE - 1, .below = low.below});
  require(run == HOST_BASE);
  host_squeeze(HIGH_PAGES);
  quarry_free(host_heap, run);
  while (host_shelve(host_alloc_with(PLAIN(PAGE), (struct quarry_request){.flags = QUARRY_TRY}))) {
  }
}

/* Caches with a limit on their addresses, and other calls that want the same pages. */
SCENARIO(low_cache) {
  host_boot_hopeful(0, (struct quarry_config){0});
  const size_t low_pages = 1 + sim_random(4);
  create_low_cache(HOST_BASE + low_pages * PAGE + SIM_PICK(0, 100, PAGE - 1));
  fill_the_heap(low_pages);
  unreserved = 0;
  semaphore = (struct clock){{0}};
  may_add_region = !sim_random(8);
  for (unsigned i = sim_random(8); i--;) {
    sim_cpu = sim_random(host_cpus);
    free_and_post(host_take());
  }
  sim_expect(sim_totals.steals);
  sim_expect(requests_beside_high_pages);
  host_race(low_cache_body);
  host_finish();
}

/* The first region is all above the limit, as are most of the pieces that other requests borrow.
 * No request may fail, unless the host ignores limits. Low pieces also go back meanwhile. */

static bool host_ignores_below;

static void low_pieces_body(void) {
  for (unsigned i = 1 + sim_random(2); i--;) {
    const unsigned choice = sim_random(16);
    if (choice < 8)
      host_shelve(host_ignores_below ? host_alloc(low) : host_must_alloc(low));
    else if (choice < 10)
      host_shelve(host_must_alloc(PLAIN(SIM_PICK(PAGE, 9 * PAGE))));
    else if (choice < 13)
      host_free(host_take());
    else
      quarry_release(host_heap, SIZE_MAX);
  }
}

/* As low_cache, in a heap that borrows. */
SCENARIO(low_pieces) {
  host_ignores_below = !sim_random(4);
  lender_boot((struct lender){.ignores_below = host_ignores_below});
  create_low_cache(HOST_BASE - SIM_PICK(16, 100) * PAGE + SIM_PICK(0, 100));
  if (sim_random(2)) host_free(host_alloc(low));
  sim_expect(lender_returns);
  sim_expect(sim_totals.nulls);
  host_race(low_pieces_body);
  host_finish();
  lender_finish();
}
