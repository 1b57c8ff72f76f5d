/* Frees every address that is no live block's start, so that no corner of a slab is left untried:
 * its header, its last block, the bytes after that, the odd ends of a region. */
#include "test.h"

enum { ROOM = 128 * 1024, SKIP = 5 * 4096 + 100, SIZE = ROOM - SKIP - 50 };

/* For each byte, 1 more than its offset in a live block, or 0. */
static uint32_t *map_live_blocks(quarry_t *heap, char *memory, struct test_blocks blocks) {
  uint32_t *map = (uint32_t *)test_reserve(ROOM * sizeof *map);
  for (size_t i = 0; i < blocks.count; i++) {
    const size_t length = i % 3 ? 0 : test_size_of(heap, blocks.at[i]);
    for (size_t offset = 0; offset < length; offset++)
      map[blocks.at[i] - memory + offset] = offset + 1;
    if (!length) free_on(heap, i % 3 - 1, blocks.at[i]);
  }
  return map;
}

static void sweep(size_t size, bool objects) {
  struct test_faults faults = {0};
  char *memory = test_memory(ROOM);
  quarry_t *heap = test_heap_at(memory + SKIP, SIZE,
                                FINE(.cpus = 2, .context = &faults, .on_fault = test_record_fault));
  quarry_cache_t *cache = objects ? test_cache(heap, CACHE(.size = size, .align = 1)) : NULL;
  const uint32_t *map =
      map_live_blocks(heap, memory, cache ? test_take_objects(cache, ROOM) : test_fill(heap, size));
  const uint64_t live = quarry_stat(heap, QUARRY_BLOCKS_LIVE);
  for (size_t i = 0; i < 2 * ROOM; i += test_quick ? 5 : 1) {
    const size_t at = i / 2;
    if (map[at] == 1) continue;
    faults.count = 0;
    test_port.cpu = i % 2;
    if (cache && at / 3 % 2)
      quarry_cache_free(cache, memory + at);
    else
      quarry_free(heap, memory + at);
    require(faults.count == 1 && faults.last.address == memory + at);
    if (map[at])
      require(faults.last.why == QUARRY_INTERIOR &&
              faults.last.block.base == memory + at - (map[at] - 1));
    else if (at < SKIP || at >= SKIP + SIZE)
      require(faults.last.why == QUARRY_FOREIGN);
    else /* which may be in a live block's padding */
      require(faults.last.why == QUARRY_NOT_LIVE ||
              (test_padded && faults.last.why == QUARRY_INTERIOR));
  }
  assert_int_equal(quarry_stat(heap, QUARRY_BLOCKS_LIVE), live);
  test_audit(heap);
}

TEST_EACH(every_other_address_is_a_fault, size, CLASS_SIZES, 48, 80, 448, 1280, 3072, 2 * PAGE,
          3 * PAGE, 9 * PAGE) {
  sweep(size, false);
}

TEST_EACH(every_other_address_among_objects_is_a_fault, size, 1, 3, 7, 200, 4095, 4097, 33333) {
  sweep(size, true);
}
