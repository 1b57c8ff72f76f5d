/* quarry_init and quarry_add_region. */
#include "documented.h"
#include "test.h"

static bool within(const char *block, size_t size, const char *base, size_t length) {
  return block >= base && block + size <= base + length;
}

TEST(init_calls_nothing_of_the_port) {
  test_heap_with(4 * MIB, CONFIG(.cpus = 8, .page_tag_size = 4));
  assert_int_equal(test_port.calls, 0);
}

TEST(null_config_is_one_cpu) {
  quarry_t *heap = test_heap_with(MIB, NULL);
  test_same_stats(test_heap(MIB, 1), test_stats(heap));
  test_same_stats(test_heap(MIB, 0), test_stats(heap));
  assert_non_null(quarry_alloc(heap, 1));
}

TEST(init_copies_its_config) {
  struct test_faults faults = {0};
  struct quarry_config config = {.context = &faults, .on_fault = test_record_fault};
  quarry_t *heap = test_heap_with(MIB, &config);
  memset(&config, 0xff, sizeof config);
  quarry_free(heap, &config);
  assert_int_equal(faults.count, 1);
}

static void use_every_byte(quarry_t *heap, const char *base, size_t size) {
  assert_int_equal(quarry_stat(heap, QUARRY_BYTES_TOTAL), size);
  const struct test_blocks blocks = test_fill(heap, 1000);
  assert_int_not_equal(blocks.count, 0);
  for (size_t i = 0; i < blocks.count; i++) {
    assert_true(within(blocks.at[i], 1000, base, size));
    memset(blocks.at[i], 0xff, test_size_of(heap, blocks.at[i]));
  }
  test_free_all(heap, blocks);
  test_audit_empty(heap);
}

TEST(any_base_and_size_works_or_is_too_small) {
  enum { ROOM = 256 * KIB };
  char *memory = test_reserve(ROOM);
  struct rng rng = rng_seed(1, 0);
  for (unsigned round = 0; round < 400; round++) {
    const size_t skip = rng_below(&rng, 64 * KIB) & -((size_t)1 << rng_below(&rng, 16));
    const size_t size = rng_below(&rng, round % 2 ? 128 * KIB : 24 * KIB);
    test_garbage(memory, skip);
    test_garbage(memory + skip, size);
    test_garbage(memory + skip + size, ROOM - skip - size);
    quarry_t *heap = NULL;
    const enum quarry_status status = quarry_init(&heap, memory + skip, size, NULL);
    if (status == QUARRY_OK) {
      use_every_byte(heap, memory + skip, size);
    } else {
      assert_int_equal(status, QUARRY_TOO_SMALL);
      assert_true(size < SMALLEST_HEAP(1, 0) && !heap && test_is_garbage(memory + skip, size));
    }
    assert_true(test_is_garbage(memory, skip));
    assert_true(test_is_garbage(memory + skip + size, ROOM - skip - size));
  }
}

TEST(absurd_configs_write_nothing) {
  const struct quarry_config configs[] = {
      {.cpus = ~0u},
      {.cpus = 1u << 31},
      {.cpus = 1u << 20},
      {.page_tag_size = SIZE_MAX},
      {.page_tag_size = SIZE_MAX / 2 + 1},
      {.page_tag_size = SIZE_MAX / 256 + 1},
      {.page_tag_size = MIB},
  };
  char *memory = test_memory(MIB);
  for (size_t i = 0; i < COUNT(configs); i++) {
    quarry_t *heap = NULL;
    const enum quarry_status status = quarry_init(&heap, memory, MIB, &configs[i]);
    assert_true(status == QUARRY_TOO_SMALL || status == QUARRY_INVALID);
    assert_true(!heap && test_is_garbage(memory, MIB));
  }
}

TEST(senseless_arguments_are_invalid) {
  char *memory = test_memory(MIB);
  quarry_t *heap = NULL;
  assert_int_equal(quarry_init(NULL, memory, MIB, NULL), QUARRY_INVALID);
  assert_int_equal(quarry_init(&heap, memory, SIZE_MAX, NULL), QUARRY_INVALID);
  assert_int_equal(quarry_add_region(test_heap(MIB, 1), memory, SIZE_MAX), QUARRY_INVALID);
#if SIZE_MAX > UINT32_MAX
  assert_int_equal(quarry_init(&heap, memory, 4 * MIB * MIB, NULL), QUARRY_INVALID);
#endif
  assert_true(test_is_garbage(memory, MIB));
}

TEST(bookkeeping_sits_at_the_top) {
  char *memory = test_memory(4 * MIB);
  quarry_t *heap = test_heap_at(memory, 4 * MIB, CONFIG(.cpus = 2));
  const size_t overhead = quarry_stat(heap, QUARRY_BYTES_OVERHEAD);
  assert_true(within((char *)heap, 1, memory + 4 * MIB - overhead, overhead));
}

/* xv6 on x86 hands over memory of which its first page table maps only a part. */
UNPADDED_TEST(init_writes_only_the_bookkeeping) {
  char *memory = test_memory(4 * MIB);
  quarry_t *heap = test_heap_at(memory, 4 * MIB, NULL);
  assert_true(test_is_garbage(memory, quarry_stat(heap, QUARRY_BYTES_FREE)));
}

TEST(heaps_coexist) {
  quarry_t *first = test_heap(MIB, 2), *second = test_heap(MIB, 2);
  const size_t capacity = test_capacity(second, PAGE);
  const struct test_blocks blocks = test_fill(first, PAGE);
  assert_int_equal(test_capacity(second, PAGE), capacity);
  assert_false(quarry_lookup(second, blocks.at[0], &(struct quarry_block){0}));
  test_audit_empty(second);
  assert_int_equal(quarry_stat(first, QUARRY_BLOCKS_LIVE), blocks.count);
}

TEST(init_forgets_an_earlier_heap_in_the_same_memory) {
  char *memory = test_memory(MIB);
  const size_t count = test_fill(test_heap_at(memory, MIB, NULL), 64).count;
  quarry_t *heap = test_heap_at(memory, MIB, NULL);
  test_audit_empty(heap);
  assert_int_equal(test_capacity(heap, 64), count);
}

TEST(a_new_region_serves_a_full_heap) {
  quarry_t *heap = test_heap(MIB, 2);
  test_fill(heap, 2000);
  char *more = test_memory(MIB);
  test_port.cpu = 1;
  assert_int_equal(quarry_add_region(heap, more + 1, MIB - 2), QUARRY_OK);
  assert_int_equal(quarry_stat(heap, QUARRY_BYTES_TOTAL), 2 * MIB - 2);
  assert_true(within(alloc_on(heap, 0, 200 * PAGE), 200 * PAGE, more + 1, MIB - 2));
  test_audit(heap);
}

/* Odd strides visit all places: upwards, downwards and back and forth. */
TEST_EACH(the_most_regions_in_any_order, stride, 1, MOST_REGIONS - 1, 27) {
  const size_t size = 48 * KIB, pitch = stride == 27 ? size + 5 * PAGE + 8 : size;
  char *memory = test_memory((MOST_REGIONS + 1) * pitch);
  quarry_t *heap = test_heap_at(memory + 20 * pitch, size, CONFIG(.cpus = 2));
  for (size_t i = 1; i < MOST_REGIONS; i++) {
    test_port.cpu = i % 2;
    char *base = memory + (20 + i * stride) % MOST_REGIONS * pitch;
    assert_int_equal(quarry_add_region(heap, base, size), QUARRY_OK);
  }
  char *extra = memory + MOST_REGIONS * pitch;
  test_garbage(extra, size);
  assert_int_equal(quarry_add_region(heap, extra, size), QUARRY_TOO_MANY);
  assert_true(test_is_garbage(extra, size));
  assert_int_equal(quarry_stat(heap, QUARRY_BYTES_TOTAL), MOST_REGIONS * size);

  bool used[MOST_REGIONS] = {0};
  const struct test_blocks blocks = test_fill(heap, 5 * PAGE);
  for (size_t i = 0; i < blocks.count; i++) {
    const size_t region = (blocks.at[i] - memory) / pitch;
    assert_true(region < MOST_REGIONS);
    assert_true(within(blocks.at[i], 5 * PAGE, memory + region * pitch, size));
    used[region] = true;
  }
  assert_true(test_all_bytes(used, sizeof used, true));
  test_free_scattered(heap, blocks, 2, stride);
  test_audit_empty(heap);
}

TEST(no_block_spans_touching_regions) {
  char *memory = test_memory(2 * MIB);
  quarry_t *heap = test_heap_at(memory, MIB, NULL);
  assert_int_equal(quarry_add_region(heap, memory + MIB, MIB), QUARRY_OK);
  assert_null(quarry_alloc(heap, MIB + PAGE));
  assert_int_equal(test_capacity(heap, 3 * MIB / 4), 2);
}

TEST(every_kind_of_overlap_changes_nothing) {
  const struct {
    size_t from, to;
  } ranges[] = {{MIB, 2 * MIB},         {0, 3 * MIB},           {0, MIB + 1},
                {2 * MIB - 1, 3 * MIB}, {MIB, 3 * MIB / 2},     {5 * MIB / 4, 7 * MIB / 4},
                {0, 5 * MIB},           {2 * MIB, 3 * MIB + 1}, {4 * MIB - 1, 5 * MIB}};
  char *memory = test_reserve(5 * MIB);
  for (size_t i = 0; i < 5; i++) test_garbage(memory + i * MIB, MIB);
  quarry_t *heap = test_heap_at(memory + 3 * MIB, MIB, NULL);
  assert_int_equal(quarry_add_region(heap, memory + MIB, MIB), QUARRY_OK);
  const struct test_stats before = test_stats(heap);
  for (size_t i = 0; i < COUNT(ranges); i++) {
    const size_t size = ranges[i].to - ranges[i].from;
    assert_int_equal(quarry_add_region(heap, memory + ranges[i].from, size), QUARRY_OVERLAP);
  }
  test_same_stats(heap, before);
  test_audit(heap);
  for (size_t i = 0; i < 5; i += 2) assert_true(test_is_garbage(memory + i * MIB, MIB));
}

TEST(a_refused_region_takes_no_place) {
  quarry_t *heap = test_heap(MIB, 1);
  const struct test_stats before = test_stats(heap);
  char *memory = test_memory(MIB);
  for (size_t size = 0; size <= PAGE; size += PAGE / 128)
    assert_int_equal(quarry_add_region(heap, memory, size), QUARRY_TOO_SMALL);
  assert_true(test_is_garbage(memory, MIB));
  test_same_stats(heap, before);
  assert_int_equal(quarry_add_region(heap, memory, MIB), QUARRY_OK);
}

TEST(every_one_of_256_cpus_allocates_and_frees) {
  enum { CPUS = 256 };
  const size_t sizes[] = {SAMPLE_SIZES};
  quarry_t *heap = test_heap(32 * MIB, CPUS);
  const size_t pages = test_capacity(heap, PAGE);
  for (size_t i = 0; i < COUNT(sizes); i++) {
    unsigned char *blocks[CPUS];
    for (unsigned cpu = 0; cpu < CPUS; cpu++) {
      assert_non_null(blocks[cpu] = alloc_on(heap, cpu, sizes[i]));
      memset(blocks[cpu], cpu, sizes[i]);
    }
    for (unsigned cpu = 0; cpu < CPUS; cpu++) {
      assert_true(test_all_bytes(blocks[cpu], sizes[i], cpu));
      free_on(heap, cpu % 2 ? cpu : CPUS - 1 - cpu, blocks[cpu]);
    }
  }
  assert_int_equal(test_capacity(heap, PAGE), pages);
  test_audit_empty(heap);
}

#if SIZE_MAX > UINT32_MAX
TEST_IF(!test_padded && !test_quick, a_heap_of_64_gib) {
  const size_t gib = 1024 * MIB;
  char *memory = test_reserve(64 * gib);
  quarry_t *heap = test_heap_at(memory, 64 * gib, CONFIG(.cpus = 256, .page_tag_size = 1));
  char *huge = quarry_alloc(heap, 40 * gib), *small = alloc_on(heap, 255, 2);
  assert_true(within(huge, 40 * gib, memory, 64 * gib) && within(small, 2, memory, 64 * gib));
  struct quarry_block found;
  assert_true(quarry_lookup(heap, huge + 40 * gib - 1, &found));
  assert_true(found.base == huge && found.size == 40 * gib);
  assert_true(quarry_page_tag(heap, huge) != quarry_page_tag(heap, huge + 4 * gib));
  assert_int_equal(quarry_stat(heap, QUARRY_BYTES_LIVE), 40 * gib + 2);
  assert_null(quarry_alloc(heap, 24 * gib));
  assert_in_range(test_capacity(heap, gib), 22, 23);
  quarry_free(heap, huge);
  quarry_free(heap, small);
  assert_non_null(quarry_alloc(heap, 63 * gib));
  test_audit(heap);
}
#endif

TEST_IF(!test_smp, a_port_for_one_cpu_refuses_more) {
  char *memory = test_memory(MIB);
  quarry_t *heap = NULL;
  assert_int_equal(quarry_init(&heap, memory, MIB, CONFIG(.cpus = 2)), QUARRY_INVALID);
  assert_true(!heap && test_is_garbage(memory, MIB));
}
