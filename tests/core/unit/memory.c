/* Promises 1 and 5: what RAM holds does not matter. */
#include "test.h"

/* Runs a fixed sequence of calls, and returns a hash of every address that it was given. With a
 * `scribble` of 0 to 255, that byte is written over each block as soon as it is freed. */
static uint64_t history(char *memory, int scribble) {
  quarry_t *heap = test_heap_at(memory, MIB, CONFIG(.cpus = 3, .page_tag_size = 2));
  struct rng rng = rng_seed(5, 0);
  char *blocks[512] = {0};
  uint64_t hash = 0;
  for (unsigned step = 0; step < 20000; step++) {
    char **block = &blocks[rng_below(&rng, COUNT(blocks))];
    const size_t size = *block ? test_size_of(heap, *block) : 0;
    free_on(heap, rng_below(&rng, 3), *block);
    if (size && scribble >= 0) memset(*block, scribble, size);
    *block = quarry_alloc(heap, size_wide(&rng) % (64 * KIB));
    hash = rng_hash(hash + (uintptr_t)*block);
  }
  test_free_all(heap, (struct test_blocks){blocks, COUNT(blocks)});
  test_audit_empty(heap);
  return hash;
}

TEST_EACH(what_ram_held_at_boot_changes_nothing, byte, 0x00, 0x01, 0x55, 0xff) {
  char *memory = test_memory(MIB);
  const uint64_t in_garbage = history(memory, -1);
  test_garbage(memory, MIB);
  memset(memory, byte, MIB);
  assert_int_equal(history(memory, -1), in_garbage);
}

UNPADDED_TEST_EACH(writes_after_free_change_nothing, byte, 0x00, 0xa5, 0xff) {
  char *memory = test_memory(MIB);
  assert_int_equal(history(memory, byte), history(memory, -1));
}

/* One block in every slab stays live, since a slab that was released may get a bitmap. */
UNPADDED_TEST_EACH(no_state_lives_in_freed_blocks, size, CLASS_SIZES) {
  quarry_t *heap = test_heap(256 * KIB, 2);
  const struct test_blocks blocks = test_fill(heap, size);
  size_t freed = 0;
  for (size_t i = 0; i < blocks.count; i++) {
    if ((uintptr_t)blocks.at[i] % PAGE == PAGE / 2 || i % 7 == 0) blocks.at[i] = NULL;
    free_on(heap, i % 3 == 0, blocks.at[i]);
    freed += blocks.at[i] != NULL;
  }
  for (size_t i = 0; i < blocks.count; i++)
    if (blocks.at[i]) memset(blocks.at[i], 0xff, size);
  test_audit(heap);
  assert_int_equal(test_fill(heap, size).count, freed);
  test_audit(heap);
}
