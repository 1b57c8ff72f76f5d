/* Scenarios of the ways to go on working while memory is short. */
#include "host.h"

static struct block *ask(size_t size, unsigned flags) {
  return host_shelve(host_alloc_with(PLAIN(size), (struct quarry_request){.flags = flags}));
}

/* Ordinary requests fight for the last pages above the reserve, and drain. However they interleave,
 * they leave all of it to the urgent ones. */

enum { RESERVE = 4 };
static size_t urgent_pages;
static unsigned long urgent_from_the_reserve;

static void reserve_body(void) {
  for (unsigned i = 1 + sim_random(3); i--;) {
    if (sim_cpu == 0 && urgent_pages < RESERVE) {
      urgent_pages++;
      require(ask(PAGE, QUARRY_URGENT | SIM_PICK(0, QUARRY_TRY, QUARRY_NO_DRAIN)));
      urgent_from_the_reserve += quarry_stat(host_heap, QUARRY_POOL_FREE) < RESERVE * PAGE;
    } else if (sim_random(8)) {
      ask(SIM_PICK(256, PAGE, PAGE, 2 * PAGE), SIM_PICK(0, QUARRY_TRY));
    } else {
      struct block *block = host_take();
      if (block) host_realloc(block, block->kind.size + PAGE);
      host_shelve(block);
    }
  }
}

/* Ordinary requests for the last pages, and urgent ones. */
SCENARIO(reserve) {
  host_boot_with(0, HOST_PAGES, (struct quarry_config){.reserve = RESERVE * PAGE});
  if (sim_random(2)) host_warm(PLAIN(PAGE));
  host_squeeze(sim_random(4));
  urgent_pages = 0;
  sim_expect(urgent_from_the_reserve);
  sim_expect(sim_totals.nulls);
  host_race(reserve_body);
  require(quarry_stat(host_heap, QUARRY_POOL_LEAST_FREE) >= (RESERVE - urgent_pages) * PAGE);
  host_finish();
}

/* CPU 0 lives on what it has parked, in a full heap whose host refuses. The others ask with
 * QUARRY_NO_DRAIN, so they must leave it alone. */

static struct kind kind;

static void no_drain_body(void) {
  for (unsigned i = 1 + sim_random(3); i--;) {
    if (sim_cpu)
      ask(SIM_PICK(kind.size, 2 * PAGE, 9 * PAGE), QUARRY_NO_DRAIN);
    else
      host_free(host_must_alloc(kind));
  }
}

/* QUARRY_NO_DRAIN requests, and a CPU that lives on what it has parked. */
SCENARIO(no_drain) {
  host_boot_hopeful(SIM_PICK(2, 3), (struct quarry_config){0});
  kind = PLAIN(SIM_PICK(256, PAGE));
  host_warm(kind);
  host_free(host_must_alloc(kind));
  host_squeeze(sim_random(3));
  sim_expect(sim_totals.nulls);
  host_race(no_drain_body);
  require(!sim_totals.steals);
  host_finish();
}

/* The pool is about at its low water, and crosses it both ways, as hooks on several CPUs evict and
 * allocate. It has pages enough for all, so no request may fail or stop another CPU. */

enum { LOW_WATER = 20 };
static unsigned evicting[SIM_CPUS];
static unsigned long evictions, overlapping_hooks;

static void on_low(void *context, const struct quarry_request *request) {
  (void)context;
  require(request && !port_masked[sim_cpu] && !evicting[sim_cpu]);
  evictions++;
  for (unsigned cpu = 0; cpu < SIM_CPUS; cpu++) overlapping_hooks += evicting[cpu];
  evicting[sim_cpu]++;
  for (unsigned i = sim_random(3); i--;) host_free(host_take());
  if (!sim_random(4)) require(ask(PAGE, QUARRY_TRY));
  evicting[sim_cpu]--;
}

static void low_water_body(void) {
  for (unsigned i = 1 + sim_random(2); i--;) {
    if (sim_random(4))
      require(ask(SIM_PICK(256, PAGE), SIM_PICK(0, QUARRY_NO_DRAIN)));
    else
      host_free(host_take());
  }
}

/* on_low on several CPUs, while the pool crosses the mark both ways. */
SCENARIO(low_water) {
  host_boot_with(0, HOST_PAGES,
                 (struct quarry_config){.low_water = LOW_WATER * PAGE, .on_low = on_low});
  for (unsigned i = 0; i < 4; i++) host_shelve(host_must_alloc(PLAIN(2 * PAGE)));
  host_squeeze(LOW_WATER - 1 + sim_random(3));
  sim_expect(evictions);
  sim_expect(overlapping_hooks);
  host_race(low_water_body);
  require(!sim_totals.steals);
  host_finish();
}

/* CPU 0 starts the least free figure again, while others take runs from the pool and give them
 * back. The host knows how many runs may have been out, and how many surely were, so it has a bound
 * on either side. The pool was empty before, so a reset that is lost shows too. */

#define RUN (9 * PAGE) /* too long to be parked */

static struct runs {
  size_t now, most; /* the most since the last reset began, or since it ended */
} maybe_out, surely_out;
static uint64_t all_free;
static bool is_resetting;
static unsigned long takes_during_a_reset;

static void count_out(struct runs *runs) {
  runs->now++;
  if (runs->now > runs->most) runs->most = runs->now;
}

static uint64_t least(void) { return quarry_stat(host_heap, QUARRY_POOL_LEAST_FREE); }

static void reset_least_free(void) {
  maybe_out.most = maybe_out.now;
  is_resetting = true;
  quarry_reset_least_free(host_heap);
  is_resetting = false;
  surely_out.most = surely_out.now;
  const uint64_t figure = least();
  require(figure >= all_free - maybe_out.most * RUN);
}

static void use_a_run(void) {
  count_out(&maybe_out);
  struct block *run = host_must_alloc(PLAIN(RUN));
  count_out(&surely_out);
  takes_during_a_reset += is_resetting;
  if (sim_random(2)) {
    host_shelve(run);
    return;
  }
  surely_out.now--;
  host_free(run);
  maybe_out.now--;
}

static void least_free_body(void) {
  for (unsigned i = 1 + sim_random(2); i--;) {
    if (sim_cpu)
      use_a_run();
    else
      reset_least_free();
  }
}

/* quarry_reset_least_free, and calls that move the pool's free pages. */
SCENARIO(least_free) {
  host_boot(0);
  all_free = quarry_stat(host_heap, QUARRY_POOL_FREE);
  host_squeeze(all_free / PAGE);
  require(least() == 0);
  maybe_out = surely_out = (struct runs){0};
  if (sim_random(2)) {
    sim_leg(0, 8);
    sim_leg(1, SIM_TO_END);
  }
  sim_expect(takes_during_a_reset);
  host_race(least_free_body);
  require(least() >= all_free - maybe_out.most * RUN);
  require(least() <= all_free - surely_out.most * RUN);
  host_finish();
}
