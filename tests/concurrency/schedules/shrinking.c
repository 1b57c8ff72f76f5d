/* A slab gives up some of its pages, which become the host's data, while one block keeps the rest
 * of it alive. */
#include "inside.h"

enum { MOST_BLOCKS = 64 };

static struct kind kind;
static struct block *survivor, *last;
static char *stale; /* a free block in the same page as last; NULL if this class is in demand */
static unsigned long holes;

static uintptr_t page_of(const void *address) { return (uintptr_t)address / PAGE; }

static void empty_the_page(void) {
  host_free(last);
  quarry_trim(host_heap);
  for (unsigned i = sim_random(3); i--;) {
    struct block *page = host_alloc(PLAIN(PAGE));
    sim_random(4) ? (void)host_shelve(page) : host_free(page);
  }
}

static void use_the_page(void) {
  if (!stale) {
    host_shelve(host_alloc(kind));
  } else if (sim_random(3)) {
    const enum quarry_status why = host_bad_free(kind, stale);
    require(why == QUARRY_NOT_LIVE || why == QUARRY_INTERIOR);
  } else {
    host_stale_lookup(stale);
  }
}

static void shrink_body(void) {
  if (sim_cpu == 0) {
    empty_the_page();
    return;
  }
  for (unsigned i = 1 + sim_random(2); i--;) {
    const unsigned choice = sim_random(sim_cpu == 1 ? 6 : 16);
    if (choice < 6)
      use_the_page();
    else if (choice < 8)
      host_find(survivor);
    else if (choice < 11)
      require(quarry_stat(host_heap, QUARRY_BLOCKS_LIVE));
    else if (choice < 13)
      use_a_block();
    else if (choice < 14)
      quarry_trim(host_heap);
    else
      any_sweep();
  }
}

/* Whether a block's pages could go while the survivor stays. */
static bool may_go(const struct block *block) {
  const bool is_below = page_of(block->base + kind.size) < page_of(survivor->base);
  const bool is_above = page_of(block->base) > page_of(survivor->base + kind.size);
  return inside_slab_has(survivor, block->base) && (is_below || is_above);
}

/* A CPU's slabs double in length, so it soon has one of several pages. */
static size_t carve_a_long_slab(struct block **blocks) {
  for (size_t count = 0;; count++) {
    require(count < MOST_BLOCKS);
    survivor = host_must_alloc(kind);
    for (size_t i = 0; i < count; i++) {
      last = blocks[i];
      if (may_go(last)) return count;
    }
    blocks[count] = survivor;
  }
}

static void thin_out(struct block **blocks, size_t count) {
  stale = NULL;
  for (size_t i = 0; i < count; i++) {
    struct block *block = blocks[i];
    const bool is_beside_last = page_of(block->base) == page_of(last->base);
    if (block == last) continue;
    if (is_beside_last && (uintptr_t)block->base % PAGE) stale = block->base;
    is_beside_last || sim_random(3) ? host_free(block) : (void)host_shelve(block);
  }
}

/* A slab that gives up a page, and good and bad frees, lookups, audits and drains. */
SCENARIO(shrinking_slab) {
  host_boot_hopeful(0, (struct quarry_config){0});
  const size_t size = SIM_PICK(1024, 1536, 2048);
  /* Blocks of 1,536 bytes lie across pages. */
  kind = size == 1536 ? host_create((struct quarry_cache_config){.size = size})
                      : blocks_or_objects(size);
  struct block *blocks[MOST_BLOCKS];
  const size_t count = carve_a_long_slab(blocks);
  /* With no credit, a free shrinks the slab itself. Otherwise that may be left to a drain. */
  if (sim_random(2))
    for (unsigned cpu = 0; cpu < host_cpus; cpu++) inside_give_credit(cpu, 0);
  thin_out(blocks, count);
  if (!sim_random(4)) stale = NULL;
  if (sim_random(2)) quarry_trim(host_heap);
  host_squeeze(0);
  host_forget_past();
  if (host_cpus > 2 && !sim_random(3)) {
    sim_leg(0, 80);
    sim_leg(2, SIM_TO_END);
  } else if (sim_random(4)) {
    sim_leg(1, 24);
    sim_leg(0, sim_random(2) ? SIM_TO_END : 200);
    sim_leg(1, sim_random(2) ? SIM_TO_END : 4);
  }
  const size_t holes_before = inside_holes(survivor);
  sim_expect(holes);
  sim_expect(sim_totals.faults);
  host_race(shrink_body);
  holes += inside_holes(survivor) - holes_before;
  host_shelve(survivor);
  host_finish();
}
