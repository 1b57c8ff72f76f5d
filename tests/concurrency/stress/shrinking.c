/* Slabs give up the pages between their survivors, while other CPUs free and look up those
 * survivors, look into the pages that are leaving, and take them for other uses. */
#include "crew.h"

static struct crew crew;
static bool has_seen_hole;

enum { SIZE = 700, BURST = 120, SURVIVORS = 64 };

/* A block that has been freed may be anybody's by now, but the answer must make sense. */
static void look_at_freed(const char *address) {
  struct quarry_block found;
  if (quarry_lookup(crew.heap, address, &found))
    require((size_t)(address - (char *)found.base) < found.size);
}

static void leave_survivors(struct worker *w) {
  char *blocks[BURST];
  for (size_t i = 0; i < BURST; i++) require(blocks[i] = crew_alloc(&crew, REQUEST(.size = SIZE)));
  for (size_t i = 0; i < BURST; i++) {
    const bool survives = rng_below(&w->rng, 16) == 0;
    char *block = survives ? crew_swap(w, SURVIVORS, blocks[i]) : blocks[i];
    if (survives) crew_look_up(w, block);
    crew_free(&crew, block);
    look_at_freed(blocks[rng_below(&w->rng, i + 1)]);
  }
}

/* With a limit they come from the pool, and not from a magazine. */
static void use_pages(void) {
  void *pages[8];
  for (size_t i = 0; i < COUNT(pages); i++)
    require(pages[i] = crew_alloc(&crew, REQUEST(.size = PAGE, .below = UINTPTR_MAX)));
  for (size_t i = 0; i < COUNT(pages); i++) crew_free(&crew, pages[i]);
}

/* A whole slab's blocks lie at multiples of their size from its start. */
static void look_for_hole(void *context, const struct qr_extent *extent) {
  struct quarry_block found;
  for (size_t offset = 0; extent->live && offset < extent->size; offset += extent->block_size)
    if (quarry_lookup(context, (char *)extent->base + offset, &found))
      has_seen_hole |= ((uintptr_t)found.base - extent->base) % extent->block_size != 0;
}

static void thin_out(struct worker *w) {
  for (unsigned round = crew_steps(400); round; round--) {
    leave_survivors(w);
    use_pages();
    if (round % 8 == w->cpu) quarry_trim(crew.heap);
    if (round % 8 == CREW + w->cpu) require(quarry_check(crew.heap) == QUARRY_OK);
    if (round % 8) continue;
    crew_meet(&crew);
    if (w->cpu == 0 && !test_padded) qr_inspect_extents(crew.heap, look_for_hole, crew.heap);
    crew_meet(&crew);
  }
}

/* In the larger heap CPUs keep slabs, which then shrink in a drain, and not in a flush. */
TEST_EACH(slabs_give_up_pages_while_others_run, size, 3 * MIB, 8 * MIB) {
  crew_start(&crew, size, size, FINE(.cpus = CREW));
  const size_t pages = test_capacity(crew.heap, PAGE);
  has_seen_hole = false;
  crew_run(&crew, thin_out);
  assert_true(has_seen_hole || test_padded);
  test_audit_empty(crew.heap);
  assert_int_equal(test_capacity(crew.heap, PAGE), pages);
}
