/* Arguments that favour the edges: of classes, of blocks and of regions. */
#include "run.h"

size_t choose(size_t n) {
  struct choices *choices = &run.choices;
  size_t value = 0;
  for (size_t span = 1; span < n && choices->left; span *= 256) {
    if (choices->bytes) value = value << 8 | *choices->bytes++;
    choices->left--;
  }
  return choices->bytes ? value % n : rng_below(&choices->rng, n);
}

bool one_in(size_t n) { return choose(n) == n - 1; }

size_t choose_size(void) {
  if (choose(3) == 0) return run.favourite;
  if (one_in(64)) return one_in(2) ? 0 : SIZE_MAX - choose(2 * PAGE);
  if (one_in(6)) return (1 + choose(10)) * PAGE - choose(2);
  const size_t top = (size_t)1 << choose(one_in(16) ? 22 : 14);
  return one_in(2) ? top - choose(top / 2 + 1) : top + choose(2);
}

/* Half of them in or next to a live block; the rest anywhere in a region, or in the arena. */
char *choose_address(void) {
  if (ref.block_count && one_in(2)) {
    const struct block *block = &ref.blocks[choose(ref.block_count)];
    return one_in(2) ? block->base + block->size * choose(3) : block->base + choose(block->size);
  }
  const struct region *region = &ref.regions[choose(ref.region_count)];
  const uintptr_t address = one_in(8) ? (uintptr_t)run.shape.arena + choose(MODEL_ARENA)
                                      : (uintptr_t)region->base + choose(region->size + 1);
  return (char *)(address & -((uintptr_t)1 << choose(16)));
}

unsigned choose_flags(void) {
  if (!one_in(3)) return 0;
  if (one_in(32)) return 32u << choose(8);
  return choose(8) | (one_in(3) ? QUARRY_URGENT : 0) | (one_in(4) ? QUARRY_NO_DRAIN : 0);
}

struct quarry_request choose_request(void) {
  struct quarry_request request = {.size = choose_size()};
  if (one_in(3)) request.align = ((size_t)1 << choose(one_in(4) ? 22 : 14)) * (one_in(32) ? 3 : 1);
  if (one_in(4)) request.below = (uintptr_t)choose_address();
  request.flags = choose_flags();
  return request;
}
