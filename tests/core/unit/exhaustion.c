/* Promises 2 and 3: NULL means full, and nothing leaks away. */
#include "test.h"

/* Leaves blocks of every size in a CPU's cache, and some in its queue of remote frees. */
static void warm_up(quarry_t *heap, unsigned cpu, unsigned other) {
  const size_t sizes[] = {CLASS_SIZES, 2 * PAGE, 3 * PAGE, 5 * PAGE, 8 * PAGE};
  for (size_t i = 0; i < COUNT(sizes); i++) {
    void *local = alloc_on(heap, cpu, sizes[i]), *remote = quarry_alloc(heap, sizes[i]);
    assert_true(local && remote);
    quarry_free(heap, local);
    free_on(heap, other, remote);
  }
}

TEST_EACH(one_cpu_takes_back_what_sleeping_cpus_hold, size, CLASS_SIZES, 3 * PAGE, 9 * PAGE) {
  quarry_t *heap = test_heap(MIB, 4), *fresh = test_heap(MIB, 4);
  for (unsigned cpu = 0; cpu < 4; cpu++) warm_up(heap, cpu, (cpu + 1) % 4);
  quarry_trim(fresh);
  const size_t count = test_fill(heap, size).count, at_boot = test_fill(fresh, size).count;
  /* Slabs may have other lengths, and runs may be laid out otherwise. */
  assert_in_range(count, size == PAGE ? at_boot : at_boot - at_boot / 4, at_boot + at_boot / 4);
  assert_true(test_padded || quarry_stat(heap, QUARRY_BYTES_FREE) <= (size > PAGE ? MIB / 4 : 0));
}

UNPADDED_TEST_EACH(the_last_free_block_is_found, size, CLASS_SIZES) {
  quarry_t *heap = test_heap(256 * KIB, 3);
  const struct test_blocks blocks = test_fill(heap, size);
  struct rng rng = rng_seed(size, 0);
  for (unsigned round = 0; round < 200; round++) {
    char *block = blocks.at[rng_below(&rng, blocks.count)];
    free_on(heap, rng_below(&rng, 3), block);
    assert_ptr_equal(alloc_on(heap, rng_below(&rng, 3), size), block);
    if (round % 4 == 0) assert_null(alloc_on(heap, rng_below(&rng, 3), size));
  }
  test_audit(heap);
}

/* The heap is full of blocks of `filler` bytes, but for one page. */
static void check_one_free_page(size_t filler, size_t size) {
  quarry_t *heap = test_heap(512 * KIB, 3);
  test_port.cpu = 0;
  const struct test_blocks blocks = test_fill(heap, filler);
  test_fill(heap, PAGE);
  char *page = blocks.at[blocks.count / 2];
  test_port.cpu = size % 3;
  if (filler == PAGE) {
    quarry_free(heap, page);
  } else {
    assert_ptr_equal(quarry_realloc(heap, page, REQUEST(.size = filler - PAGE)), page);
    page += filler - PAGE;
  }
  for (unsigned cpu = 0; cpu < 3; cpu++) {
    char *block = alloc_on(heap, cpu, size);
    assert_aligned(block, plain_alignment(size));
    assert_true(block >= page && block + size <= page + PAGE);
    test_audit(heap);
    free_on(heap, 1, block);
  }
  assert_ptr_equal(quarry_alloc(heap, PAGE), page);
}

UNPADDED_TEST_EACH(one_free_page_serves_any_small_request, size, 1, CLASS_SIZES, 3000) {
  check_one_free_page(PAGE, size);
  check_one_free_page(11 * PAGE, size);
}

/* Makes one live block of the free pages [first, end). */
static void occupy(quarry_t *heap, char *memory, size_t first, size_t end) {
  const struct quarry_request request = {.size = (end - first) * PAGE - 1,
                                         .below = (uintptr_t)memory + end * PAGE};
  assert_ptr_equal(quarry_alloc_with(heap, &request), memory + first * PAGE);
}

/* Returns a heap whose only free memory is `pages` pages, starting `first` pages into it. */
static quarry_t *heap_with_hole(char *memory, size_t first, size_t pages) {
  quarry_t *heap = test_heap_at(memory, MIB, NULL);
  occupy(heap, memory, first + pages, quarry_stat(heap, QUARRY_BYTES_FREE) / PAGE);
  occupy(heap, memory, 0, first);
  return heap;
}

UNPADDED_TEST_EACH(a_run_of_size_plus_alignment_is_enough, pages, 1, 2, 3, 7, 8, 9, 16, 33) {
  char *memory = test_memory(MIB);
  for (size_t align = 1; align <= 32; align *= 2) {
    const size_t natural = plain_alignment(pages * PAGE) / PAGE;
    const size_t run = pages + (align > natural ? align : natural);
    for (size_t first = 48; first < 80; first++) {
      const struct quarry_request request = {.size = pages * PAGE, .align = align * PAGE};
      quarry_t *heap = heap_with_hole(memory, first, run);
      assert_aligned(quarry_alloc_with(heap, &request), align * PAGE);
    }
  }
}

UNPADDED_TEST_EACH(an_aligned_run_of_the_next_power_of_two_is_enough, pages, 1, 2, 3, 5, 8, 9, 17,
                   64) {
  char *memory = test_memory(MIB);
  const size_t run = pmm_alignment(pages);
  const struct quarry_request request = {.size = pages * PAGE, .align = run * PAGE};
  for (size_t first = run; first + run <= 192; first += run)
    assert_ptr_equal(quarry_alloc_with(heap_with_hole(memory, first, run), &request),
                     memory + first * PAGE);
}

/* Hundreds of holes have the length and a shorter aligned run, but no place for the request. The
 * one run that the promise covers lies under them all. */
UNPADDED_TEST_EACH(near_misses_do_not_hide_a_run, run, 20 + 16, 32) {
  char *memory = test_reserve(64 * MIB);
  quarry_t *heap = test_heap_at(memory, 64 * MIB, NULL);
  const size_t first = run == 32 ? 32 : 1;
  size_t end = quarry_stat(heap, QUARRY_BYTES_FREE) / PAGE;
  for (size_t start = (end - 64) & -64; start >= 64; end = start + 8, start -= 64)
    occupy(heap, memory, start + 32, end);
  occupy(heap, memory, first + run, end);
  occupy(heap, memory, 0, first);
  const struct quarry_request request = {.size = 20 * PAGE, .align = 16 * PAGE};
  assert_ptr_equal(quarry_alloc_with(heap, &request), memory + (run == 32 ? 32 : 16) * PAGE);
  assert_null(quarry_alloc_with(heap, &request));
}

/* CPU 0 keeps a block in every 32 KB, and frees the rest. */
UNPADDED_TEST_EACH(a_dry_cpu_seldom_steals, size, 64, 1024, PAGE) {
  quarry_t *heap = test_heap(4 * MIB, 2);
  const struct test_blocks blocks = test_fill(heap, size);
  size_t freed = 0;
  for (size_t i = 0; i < blocks.count; i++) {
    if ((uintptr_t)blocks.at[i] % SLAB == 0) continue;
    quarry_free(heap, blocks.at[i]);
    freed++;
  }
  const uint64_t steals = test_counters(heap).steals;
  for (size_t i = 0; i < freed / 3; i++) assert_non_null(alloc_on(heap, 1, size));
  for (size_t i = 0; i < freed / 3; i++) assert_non_null(alloc_on(heap, 0, size));
  assert_in_range(test_counters(heap).steals, steals, steals + 1);
  /* A slab that has given up pages keeps its whole header, and their new slabs need more. */
  const size_t headers = size < KIB ? 4 * MIB / 32 : SLAB;
  assert_true(test_fill(heap, size).count * size + headers >= (freed - freed / 3 * 2) * size);
  assert_int_equal(quarry_stat(heap, QUARRY_BYTES_FREE), 0);
  test_audit(heap);
}

static struct test_blocks fill_with_a_mix(quarry_t *heap, unsigned cpus, uint64_t seed) {
  enum { MOST = 20000 };
  struct test_blocks blocks = {(char **)test_reserve(MOST * sizeof(char *)), 0};
  struct rng rng = rng_seed(seed, 1);
  while (blocks.count < MOST) {
    const size_t size = size_wide(&rng);
    blocks.at[blocks.count++] = alloc_on(heap, rng_below(&rng, cpus), size % (2 * MIB) + 1);
  }
  return blocks;
}

/* Aligned to their size, as the course's pmm->alloc asks. */
static size_t count_16_mib_blocks(quarry_t *heap) {
  char *at[8];
  struct test_blocks blocks = {at, 0};
  while ((at[blocks.count] = quarry_alloc_with(heap, REQUEST(.size = 16 * MIB, .align = 16 * MIB))))
    assert_true(++blocks.count < COUNT(at));
  test_free_all(heap, blocks);
  return blocks.count;
}

TEST_EACH(as_many_pages_and_16_mib_blocks_as_at_boot, cpus, 1, 8) {
  quarry_t *heap = test_heap_at(test_reserve(80 * MIB) + 3 * PAGE, 67 * MIB, CONFIG(.cpus = cpus));
  const size_t huge = count_16_mib_blocks(heap), pages = test_capacity(heap, PAGE);
  quarry_trim(heap);
  const size_t plain = test_capacity(heap, 16 * MIB);
  assert_in_range(huge, test_padded ? 2 : 3, 3);
  assert_in_range(plain, test_padded ? 3 : 4, 4);
  test_free_scattered(heap, fill_with_a_mix(heap, cpus, 1), cpus, 1);
  assert_int_equal(test_capacity(heap, PAGE), pages);
  test_free_scattered(heap, fill_with_a_mix(heap, cpus, 2), cpus, 2);
  quarry_trim(heap);
  assert_int_equal(count_16_mib_blocks(heap), huge);
  test_free_scattered(heap, fill_with_a_mix(heap, cpus, 3), cpus, 3);
  quarry_trim(heap);
  assert_int_equal(test_capacity(heap, 16 * MIB), plain);
  test_audit_empty(heap);
}

/* Each small block ends up parked between two gaps that hold one huge block and most of another. */
TEST_EACH(after_a_trim_nothing_parked_is_in_a_huge_blocks_way, size, 64, PAGE, 2 * PAGE) {
  quarry_t *heap = test_heap_at(test_reserve(128 * MIB), 128 * MIB, CONFIG(.cpus = 4));
  const size_t at_boot = test_capacity(heap, 16 * MIB);
  char *blocks[4][2];
  for (unsigned cpu = 0; cpu < 4; cpu++) {
    assert_non_null(blocks[cpu][0] = alloc_on(heap, cpu, (cpu ? 29 : 13) * MIB));
    assert_non_null(blocks[cpu][1] = quarry_alloc(heap, size));
  }
  for (unsigned i = 0; i < 8; i++) free_on(heap, i / 2, blocks[i / 2][i % 2]);
  quarry_trim(heap);
  assert_int_equal(test_capacity(heap, 16 * MIB), at_boot);
}

UNPADDED_TEST(trim_returns_what_every_cpu_holds_and_says_how_much) {
  quarry_t *heap = test_heap(8 * MIB, 3);
  assert_int_equal(quarry_trim(heap), 0);
  for (unsigned cpu = 0; cpu < 3; cpu++) warm_up(heap, cpu, (cpu + 1) % 3);
  const size_t held = test_counters(heap).held;
  assert_true(held >= 12 * PAGE);
  assert_int_equal(quarry_trim(heap), held);
  assert_int_equal(test_counters(heap).held, 0);
  assert_int_equal(quarry_trim(heap), 0);
  test_audit_empty(heap);
}

TEST_EACH(trim_leaves_live_blocks_alone, size, SAMPLE_SIZES) {
  quarry_t *heap = test_heap(2 * MIB, 2);
  char *block = alloc_on(heap, 1, size);
  test_garbage(block, size);
  warm_up(heap, 1, 0);
  assert_int_not_equal(quarry_trim(heap), 0);
  const struct test_blocks others = test_fill(heap, size);
  for (size_t i = 0; i < others.count; i++) memset(others.at[i], 0, size);
  assert_true(test_is_garbage(block, size));
  assert_int_equal(test_size_of(heap, block), size);
}
