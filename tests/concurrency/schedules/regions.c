/* Scenarios in which the heap gains regions. */
#include "inside.h"

/* Regions are added, each by several CPUs at once, below and between those that other CPUs are
 * searching without a lock. */

enum { REGIONS = 6, REGION_STRIDE = 20 * SIM_PAGE };
static unsigned additions[REGIONS];

static char *region_base(unsigned n) { return HOST_BASE - (n + 1) * REGION_STRIDE; }

/* The first is large enough to become the main one. */
static void add_a_region(void) {
  const unsigned n = sim_random(REGIONS);
  const enum quarry_status status =
      quarry_add_region(host_heap, region_base(n), n ? 6 * PAGE : REGION_STRIDE);
  require(status == QUARRY_OK || status == QUARRY_OVERLAP);
  require(status != QUARRY_OK ||
          (++additions[n] == 1 && quarry_page_tag(host_heap, region_base(n))));
}

static void region_body(void) {
  for (unsigned i = 1 + sim_random(3); i--;) {
    const unsigned choice = sim_random(sim_cpu ? 25 : 8);
    if (choice < 8)
      add_a_region();
    else if (choice < 16)
      use_a_block();
    else if (choice < 20)
      host_shelve(host_alloc(PLAIN(SIM_PICK(256, PAGE, 2 * PAGE))));
    else if (choice < 24)
      host_stale_lookup(region_base(sim_random(REGIONS)));
    else
      any_sweep();
  }
}

/* New regions, and lookups that take no lock. */
SCENARIO(add_region) {
  host_boot_with(0, 12, (struct quarry_config){0});
  for (unsigned n = 0; n < REGIONS; n++) additions[n] = 0;
  for (unsigned i = sim_random(4); i--;) add_a_region();
  while (host_shelve(host_alloc(PLAIN(SIM_PICK(PAGE, 2 * PAGE))))) sim_cpu = sim_random(host_cpus);
  if (sim_random(2)) {
    sim_leg(1, 12);
    sim_leg(0, sim_random(2) ? 30 : SIM_TO_END);
    sim_leg(1, 12);
  }
  host_race(region_body);
  host_finish();
}

/* CPUs 0 and 2 each add a region that is larger than the main one, and use it. The odd CPUs look up
 * and free blocks of the old main region, which must never be out of reach, and pass bad pointers
 * into all three. */

enum { LARGE_STRIDE = 48 * SIM_PAGE };
static unsigned adding;
static unsigned long uses_during_a_change, double_changes;

static char *large_base(unsigned cpu) { return HOST_BASE - (cpu / 2 + 1) * LARGE_STRIDE; }

static void take_over(void) {
  char *base = large_base(sim_cpu);
  double_changes += adding;
  adding++;
  require(quarry_add_region(host_heap, base, (24 + sim_random(24)) * PAGE) == QUARRY_OK);
  adding--;
  require(!inside_is_in_main_region(HOST_BASE) || adding);
  require(quarry_page_tag(host_heap, base));
  host_shelve(host_must_alloc(PLAIN(SIM_PICK(256, PAGE, 2 * PAGE))));
}

static void main_region_body(void) {
  if (sim_cpu % 2 == 0) {
    take_over();
    return;
  }
  for (unsigned i = 1 + sim_random(3); i--;) {
    const unsigned choice = sim_random(16);
    uses_during_a_change += adding != 0;
    if (choice < 10)
      use_a_block();
    else if (choice < 13)
      host_bad_free(PLAIN(PAGE), (sim_random(2) ? HOST_BASE : large_base(sim_random(4))) + 1);
    else if (choice < 15)
      host_stale_lookup(large_base(sim_random(4)));
    else
      any_sweep();
  }
}

/* Two larger regions that take over, and lookups and frees in the old one. */
SCENARIO(new_main_region) {
  host_boot_with(0, 14, (struct quarry_config){0});
  for (unsigned i = 0; i < 4; i++) host_shelve(host_alloc(PLAIN(SIM_PICK(256, PAGE))));
  if (sim_random(2)) {
    sim_leg(0, 80);
    sim_leg(1, 8);
    sim_leg(0, 20);
  }
  sim_expect(uses_during_a_change);
  sim_expect(double_changes);
  host_race(main_region_body);
  host_finish();
  require(quarry_page_tag(host_heap, large_base(0)));
}
