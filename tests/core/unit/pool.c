/* The pool hands out its highest addresses first, whatever was taken and given back before. Each
 * answer is compared with a plain search of the free extents. */
#include "inspect.h"
#include "test.h"

struct search {
  size_t size, align;
  uintptr_t highest;
};

static void consider(void *context, const struct qr_extent *extent) {
  struct search *search = context;
  if (extent->kind != QR_EXTENT_FREE || extent->size < search->size) return;
  const uintptr_t place = (extent->base + extent->size - search->size) & -search->align;
  if (place >= extent->base) search->highest = place;
}

static uintptr_t highest_place(quarry_t *heap, size_t size, size_t align) {
  struct search search = {size, align, 0};
  qr_inspect_extents(heap, consider, &search);
  return search.highest;
}

/* They start and end anywhere in a slab, and some are too small to hold one. */
static void add_a_region(quarry_t *heap, char *place, size_t room, struct rng *rng) {
  const size_t skip = rng_below(rng, 2 * SLAB);
  const size_t size = rng_below(rng, 3) ? room - 2 * SLAB : 3 * PAGE + rng_below(rng, 2 * SLAB);
  assert_int_equal(quarry_add_region(heap, place + skip, size), QUARRY_OK);
}

/* Of more pages than a CPU keeps, and not aligned beyond a page. */
static size_t large_size(struct rng *rng) {
  return (9 + rng_below(rng, rng_below(rng, 16) ? 24 : 3000)) * PAGE - 1;
}

static char *take_a_run(quarry_t *heap, size_t size) {
  quarry_trim(heap);
  const uintptr_t expected = highest_place(heap, size + 1, PAGE);
  char *block = quarry_alloc(heap, size);
  assert_ptr_equal(block, expected);
  return block;
}

/* No other block of the class is live, so it takes a slab, which the next trim gives back. */
static void take_a_slab(quarry_t *heap) {
  quarry_trim(heap);
  const bool possible = highest_place(heap, SLAB, SLAB);
  char *block = quarry_alloc(heap, 1024);
  if (possible) {
    assert_int_equal(test_size_of(heap, block), 1024);
    assert_true(highest_place(heap, SLAB, SLAB) < (uintptr_t)block);
  }
  quarry_free(heap, block);
}

UNPADDED_TEST_EACH(the_highest_place_is_taken, room, 256 * KIB, MIB, 24 * MIB) {
  enum { REGIONS = 7, STEPS = 700 };
  for (uint64_t seed = 0; seed < (test_quick ? 4 : 12); seed++) {
    test_release();
    struct rng rng = rng_seed(seed, room);
    char *memory = test_reserve(REGIONS * room), *blocks[96] = {0};
    quarry_t *heap = test_heap_at(memory + 3 * room, room, NULL);
    for (size_t step = 1; step < STEPS; step++) {
      char **block = &blocks[rng_below(&rng, COUNT(blocks))];
      if (step % (STEPS / REGIONS) == 0)
        add_a_region(heap, memory + (3 + step / (STEPS / REGIONS) * 2) % REGIONS * room, room,
                     &rng);
      if (rng_below(&rng, 3) == 0) {
        take_a_slab(heap);
      } else if (!*block) {
        *block = take_a_run(heap, large_size(&rng));
      } else if (rng_below(&rng, 4) == 0) {
        const size_t size = rng_below(&rng, test_size_of(heap, *block)) | 1;
        assert_ptr_equal(quarry_realloc(heap, *block, REQUEST(.size = size)), *block);
      } else {
        quarry_free(heap, *block);
        *block = NULL;
      }
    }
    test_audit(heap);
  }
}
