/* Regions are added while other CPUs allocate, free and look up blocks in the older ones. */
#include "crew.h"
#include "documented.h"

static struct crew crew;

static void trade(struct worker *w, unsigned steps) {
  for (; steps; steps--) {
    char *block = crew_alloc(&crew, REQUEST(.size = size_wide(&w->rng) % (40 * KIB)));
    block = crew_swap(w, COUNT(crew.slots), block);
    if (steps % 2) crew_look_up(w, block);
    crew_free(&crew, block);
  }
}

/* Every CPU offers every region, and not in the order of their addresses. */
static void offer_every_region(struct worker *w) {
  for (unsigned i = 1; i < MOST_REGIONS; i++) {
    char *base = (char *)crew.context + i * 27 % MOST_REGIONS * 64 * KIB;
    const enum quarry_status status = quarry_add_region(crew.heap, base, 64 * KIB);
    require(status == QUARRY_OK || status == QUARRY_OVERLAP || status == QUARRY_TOO_MANY);
    crew.counts[w->cpu] += status == QUARRY_OK;
    trade(w, 8);
  }
}

TEST(regions_are_added_while_others_run) {
  for (unsigned round = (crew_steps(3 * 8) + 7) / 8; round; round--) {
    test_release();
    char *memory = crew_start(&crew, 64 * KIB, MOST_REGIONS * 64 * KIB, CONFIG(.cpus = CREW));
    crew.context = memory;
    crew_run(&crew, offer_every_region);
    size_t added = 0;
    for (unsigned cpu = 0; cpu < CREW; cpu++) added += crew.counts[cpu];
    assert_int_equal(added, MOST_REGIONS - 1);
    assert_int_equal(quarry_stat(crew.heap, QUARRY_BYTES_TOTAL), MOST_REGIONS * 64 * KIB);
    test_audit_empty(crew.heap);
  }
}

/* These lie side by side, and each is a page longer than the one before. So each displaces the main
 * region, unless another is doing so at that moment. */
enum { GROWING = 32, FIRST_PAGES = 16 };
static unsigned last_taken;

static size_t start_of(size_t nth) { return (nth * FIRST_PAGES + nth * (nth - 1) / 2) * PAGE; }

static void add_the_next_region(struct worker *w) {
  for (;;) {
    trade(w, 24);
    const unsigned nth = __atomic_add_fetch(&last_taken, 1, __ATOMIC_RELAXED);
    if (nth >= GROWING) return;
    test_port.dawdles = true;
    require(quarry_add_region(crew.heap, (char *)crew.context + start_of(nth),
                              start_of(nth + 1) - start_of(nth)) == QUARRY_OK);
    test_port.dawdles = false;
    if (nth % 4 == 0) require(quarry_check(crew.heap) == QUARRY_OK);
  }
}

TEST(ever_larger_regions_are_added_while_others_run) {
  for (unsigned round = crew_steps(24); round; round--) {
    test_release();
    char *memory = crew_start(&crew, start_of(1), start_of(GROWING), CONFIG(.cpus = CREW));
    crew.context = memory;
    crew.size = round; /* which seeds the workers */
    last_taken = 0;
    crew_run(&crew, add_the_next_region);
    assert_int_equal(quarry_stat(crew.heap, QUARRY_BYTES_TOTAL), start_of(GROWING));
    test_audit_empty(crew.heap);
  }
}
