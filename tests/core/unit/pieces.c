/* Pages from the host: what the heap asks for, what it does with a piece, and quarry_release. The
 * lender itself checks the arguments of every call of the hooks. */
#include "documented.h"
#include "lender.h"
#include "test.h"

#include <stdlib.h>

static void *no_pages(void *context, size_t size, size_t align,
                      const struct quarry_request *request) {
  test_fail("get_pages was called: %p, %zu, %zu, %zu", context, size, align, request->size);
}

static void no_return(void *context, void *base, size_t size) {
  test_fail("put_pages was called: %p, %p, %zu", context, base, size);
}

TEST(half_a_host_or_a_bad_granule_is_invalid) {
  const struct quarry_config configs[] = {
      {.get_pages = no_pages},
      {.put_pages = no_return},
      {.get_pages = no_pages, .put_pages = no_return, .granule = PAGE / 2},
      {.get_pages = no_pages, .put_pages = no_return, .granule = 3 * PAGE},
      {.get_pages = no_pages, .put_pages = no_return, .granule = SIZE_MAX},
  };
  char *memory = test_memory(MIB);
  for (size_t i = 0; i < COUNT(configs); i++) {
    quarry_t *heap = NULL;
    assert_int_equal(quarry_init(&heap, memory, MIB, &configs[i]), QUARRY_INVALID);
    assert_true(!heap && test_is_garbage(memory, MIB));
  }
}

TEST(the_host_is_not_asked_while_the_pool_can_serve) {
  const size_t sizes[] = {SAMPLE_SIZES};
  quarry_t *heap = test_heap_with(MIB, CONFIG(.get_pages = no_pages, .put_pages = no_return));
  for (size_t i = 0; i < COUNT(sizes); i++) test_free_all(heap, test_take(heap, sizes[i], 5));
  assert_int_equal(quarry_release(heap, SIZE_MAX), 0);
  assert_int_equal(quarry_release(test_heap(MIB, 1), SIZE_MAX), 0);
}

TEST_EACH(pieces_are_multiples_of_the_granule, granule, 0, PAGE, 16 * KIB, 64 * KIB, 2 * MIB) {
  const size_t unit = granule ? granule : 256 * KIB;
  struct lender lender = {.room = 256 * MIB, .untouched = true};
  quarry_t *heap = lender_start(&lender, CONFIG(.granule = granule));
  for (size_t size = 100; size < 5 * MIB; size += size / 2) {
    assert_non_null(quarry_alloc(heap, size));
    assert_true(lender.sizes[0] % unit == 0 && lender.sizes[1] % unit == 0);
    assert_in_range(lender.sizes[0], 0, 2 * size + 2 * unit + 64 * KIB);
  }
  assert_int_equal(quarry_stat(heap, QUARRY_BYTES_TOTAL), SMALLEST_HEAP(1, 0) + lender.lent);
  test_audit(heap);
}

/* Sizes lie on both sides of each granule's end, where the piece's own bookkeeping decides. */
TEST_EACH(one_good_piece_serves_the_request, align, 0, 64, 2 * PAGE, 64 * KIB, 2 * MIB) {
  for (size_t pages = 1; pages <= 4100; pages += pages < 36 ? 1 : pages / 2 - 1) {
    test_release();
    struct lender lender = {.room = 256 * MIB, .untouched = true, .rng = rng_seed(pages, 0)};
    quarry_t *heap =
        lender_start(&lender, CONFIG(.granule = 64 * KIB, .page_tag_size = pages % 3 * 8));
    const size_t sizes[] = {pages * PAGE, pmm_alignment(pages) * PAGE};
    for (size_t i = 0; i < COUNT(sizes); i++) {
      const size_t asked = lender.asked;
      char *block = quarry_alloc_with(heap, REQUEST(.size = sizes[i], .align = align));
      assert_aligned(block, owed_alignment(sizes[i], align));
      assert_in_range(lender.asked - asked, 0, 2);
    }
    test_audit(heap);
  }
}

TEST_EACH(after_null_the_host_is_asked_for_the_fewest_pages, size, 16, 1024, PAGE, 9 * PAGE) {
  struct lender lender = {.room = 64 * MIB, .longest = 128 * KIB};
  quarry_t *heap = lender_start(&lender, CONFIG(.granule = MIB));
  for (size_t served = 0, seen = 0; seen < 20; served++) {
    const size_t asked = lender.asked;
    assert_true(served < 100000);
    assert_non_null(quarry_alloc(heap, size));
    /* Where a piece lies decides whether two more calls follow, for its bookkeeping. */
    assert_in_range(lender.asked - asked, 0, 4);
    if (lender.asked - asked != 2) continue;
    assert_int_equal(lender.sizes[1], MIB);
    assert_in_range(lender.sizes[0], size, size + 3 * PAGE);
    seen++;
  }
  assert_int_equal(lender.refused, lender.asked / 2);
  test_audit(heap);
}

static void borrowed_in_vain(struct lender *lender) {
  test_fail("a piece came back after %zu requests", lender->asked);
}

/* A buddy system would answer one page more with twice as many, or refuse. Records of different
 * lengths fill the arenas, so that now and then a header finds no space beside its piece's. */
UNPADDED_TEST_EACH(an_object_of_whole_pages_needs_no_longer_piece, size, PAGE, PAGE - 8, 2 * PAGE,
                   8 * PAGE, 16 * PAGE) {
  enum { COUNT = 300 };
  struct lender lender = {.room = 32 * MIB, .packs = true};
  quarry_t *heap = lender_start(&lender, CONFIG(.granule = PAGE));
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = size));
  const size_t pages = (size + PAGE - 1) / PAGE;
  const size_t lent = lender.lent;
  lender.longest = pages * PAGE;
  lender.on_put = borrowed_in_vain;
  void *objects[COUNT];
  for (size_t i = 0; i < COUNT; i++) {
    objects[i] = quarry_cache_alloc(cache);
    assert_non_null(objects[i]);
  }
  lender.on_put = NULL;
  assert_in_range(lender.lent - lent, (COUNT - 8) * size, COUNT * size * 9 / 8 + 64 * KIB);
  test_audit(heap);

  quarry_cache_free_many(cache, objects, COUNT);
  quarry_release(heap, SIZE_MAX);
  assert_in_range(lender.lent, 0, lent + 64 * KIB + 4 * PAGE);
}

/* The tags make each piece's record so long that its arena counts as large. */
TEST(an_object_of_whole_pages_finds_a_header_beside_a_long_record) {
  struct lender lender = {.room = 64 * MIB, .on_put = borrowed_in_vain};
  quarry_t *heap = lender_start(&lender, CONFIG(.granule = PAGE, .page_tag_size = 256));
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = MIB, .align = MIB));
  test_fill_with(heap, PAGE, QUARRY_TRY);
  assert_int_equal(test_take_objects(cache, 8).count, 8);
  test_audit(heap);
}

static unsigned reclaims;

static bool lend_again(void *context, const struct quarry_request *request, unsigned attempt) {
  struct lender *lender = context;
  assert_true(request->host == 77 && attempt == reclaims++);
  assert_in_range(attempt, 0, 100);
  lender->refuses = attempt == 1 ? 0 : 100;
  return true;
}

TEST(after_two_nulls_a_request_goes_on_as_without_the_hook) {
  struct lender lender = {.room = 16 * MIB};
  quarry_t *heap = lender_start(&lender, CONFIG(.cpus = 2, .reclaim = lend_again));
  const struct test_blocks pages = test_take(heap, PAGE, 20);
  lender.refuses = 100;
  while (quarry_alloc(heap, PAGE)) continue;
  const size_t asked = lender.asked;
  assert_null(quarry_alloc(heap, PAGE));
  assert_int_equal(lender.asked, asked + 2);
  free_on(heap, 1, pages.at[10]);
  assert_non_null(alloc_on(heap, 0, PAGE));
  reclaims = 0;
  assert_non_null(
      quarry_alloc_with(heap, REQUEST(.size = MIB, .flags = QUARRY_RECLAIM, .host = 77)));
  assert_int_equal(reclaims, 2);
}

TEST(the_host_is_asked_before_other_cpus_are_disturbed) {
  struct lender lender = {.room = 256 * MIB, .untouched = true};
  quarry_t *heap = lender_start(&lender, CONFIG(.cpus = 2));
  test_port.cpu = 1;
  test_free_all(heap, test_take(heap, 512, 1000));
  test_port.cpu = 0;
  test_take(heap, 512, 4000);
  test_take(heap, 17 * MIB, 1);
  assert_true(test_port.fences == 0 && test_counters(heap).steals == 0);
}

TEST(every_allocating_call_hands_its_request_to_the_host) {
  struct lender lender = {.room = 64 * MIB};
  quarry_t *heap = lender_start(&lender, CONFIG(.cpus = 1));
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 300 * KIB));
  lender.request.host = 1;
  char *block = quarry_alloc(heap, 300 * KIB);
  assert_true(block && lender.request.host == 0 && lender.request.flags == 0);
  assert_true(lender.request.size >= 300 * KIB);
  const struct quarry_request request = {.size = MIB, .flags = QUARRY_ZERO, .host = UINTPTR_MAX};
  assert_non_null(quarry_alloc_with(heap, &request));
  assert_true(lender.request.host == UINTPTR_MAX && lender.request.flags == QUARRY_ZERO);
  assert_non_null(quarry_realloc(heap, block, REQUEST(.size = 2 * MIB, .host = 2)));
  assert_int_equal(lender.request.host, 2);
  quarry_release(heap, SIZE_MAX);
  assert_non_null(quarry_cache_alloc_with(cache, REQUEST(.host = 3)));
  assert_int_equal(lender.request.host, 3);
  assert_int_equal(quarry_cache_alloc_many(cache, (void *[9]){0}, 9, REQUEST(.host = 4)), 9);
  assert_int_equal(lender.request.host, 4);
  assert_int_equal(test_take_objects(cache, 9).count, 9);
  assert_int_equal(lender.request.host, 0);
}

TEST(no_free_or_trim_calls_the_host) {
  struct lender lender = {.room = 64 * MIB};
  quarry_t *heap = lender_start(&lender, CONFIG(.cpus = 4, .granule = PAGE));
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 200));
  const struct test_blocks objects = test_take_objects(cache, 2000);
  const struct test_blocks small = test_take(heap, 64, 5000), large = test_take(heap, 5 * PAGE, 50);
  lender.refuses = 100;
  while (quarry_alloc(heap, PAGE)) continue;
  const size_t asked = lender.asked;
  test_free_scattered(heap, objects, 4, 1);
  test_free_scattered(heap, small, 4, 2);
  test_free_scattered(heap, large, 4, 3);
  quarry_cache_trim(cache);
  assert_int_equal(quarry_cache_destroy(cache), QUARRY_OK);
  quarry_trim(heap);
  assert_true(lender.asked == asked && lender.returned == 0);
  assert_int_not_equal(quarry_release(heap, SIZE_MAX), 0);
}

TEST(release_stops_when_enough_is_gone) {
  const size_t granule = 64 * KIB;
  struct lender lender = {.room = 32 * MIB, .unmaps = true};
  quarry_t *heap = lender_start(&lender, CONFIG(.cpus = 2, .granule = granule));
  test_free_scattered(heap, test_take(heap, 1000, 2000), 2, 1);
  const size_t wanted[] = {0, 1, granule, granule + 1, 5 * granule};
  for (size_t i = 0; i < COUNT(wanted); i++) {
    const size_t lent = lender.lent, released = quarry_release(heap, wanted[i]);
    assert_int_equal(released, lent - lender.lent);
    assert_int_equal(released, (wanted[i] + granule - 1) & -granule);
    assert_int_equal(quarry_stat(heap, QUARRY_BYTES_TOTAL), SMALLEST_HEAP(2, 0) + lender.lent);
    test_audit_empty(heap);
  }
  assert_int_not_equal(quarry_release(heap, SIZE_MAX), 0);
  assert_int_equal(quarry_release(heap, SIZE_MAX), 0);
  assert_in_range(lender.lent, 0, lender.most_lent / 4);
}

/* The region has all the room for magazines that the heap needs, though not all that it could use.
 */
UNPADDED_TEST_EACH(release_takes_back_the_records_of_a_huge_piece, size, 200 * MIB, 256 * MIB) {
  struct lender lender = {.room = 512 * MIB, .untouched = true};
  quarry_t *heap = lender_start(&lender, CONFIG(.cpus = test_smp ? 64 : 1));
  assert_int_equal(quarry_add_region(heap, test_memory(8 * MIB), 8 * MIB), QUARRY_OK);
  assert_non_null(quarry_alloc(heap, 8 * MIB));
  const size_t before = lender.lent;
  quarry_free(heap, quarry_alloc(heap, size));
  quarry_release(heap, SIZE_MAX);
  assert_true(lender.most_lent > size);
  assert_int_equal(lender.lent, before);
}

TEST_EACH(release_keeps_a_piece_with_a_live_block, size, SAMPLE_SIZES) {
  struct lender lender = {.room = 64 * MIB, .unmaps = true};
  quarry_t *heap = lender_start(&lender, CONFIG(.cpus = 2, .granule = 64 * KIB));
  const struct test_blocks blocks = test_take(heap, size, size < KIB ? 50000 : 2 * MIB / size);
  char *kept[5];
  for (size_t i = 0; i < COUNT(kept); i++) {
    char **block = &blocks.at[(blocks.count - 1) * i / (COUNT(kept) - 1)];
    test_garbage(kept[i] = *block, size);
    *block = NULL;
  }
  test_free_scattered(heap, blocks, 2, 1);
  assert_int_not_equal(quarry_release(heap, SIZE_MAX), 0);
  for (size_t i = 0; i < COUNT(kept); i++)
    assert_true(test_is_garbage(kept[i], size) && test_size_of(heap, kept[i]) == size);
  test_audit(heap);
}

TEST_EACH(a_free_in_a_released_piece_is_a_fault, size, SAMPLE_SIZES) {
  struct lender lender = {.room = 64 * MIB, .unmaps = true};
  quarry_t *heap = lender_start(&lender, CONFIG(.cpus = 2, .page_tag_size = 4, .granule = PAGE,
                                                .on_fault = test_record_fault));
  const struct test_blocks blocks = test_take(heap, size, size < KIB ? 20000 : MIB / size);
  for (size_t i = 0; i < blocks.count; i++) free_on(heap, i % 2, blocks.at[i]);
  quarry_release(heap, SIZE_MAX);
  size_t gone = 0;
  for (size_t i = blocks.count; i--;) {
    free_on(heap, i % 2, blocks.at[i]);
    assert_int_equal(lender.faults.count--, 1);
    if (!lender_has_lent(&lender, blocks.at[i]) && blocks.at[i] >= lender.arena &&
        blocks.at[i] < lender.arena + lender.room) {
      assert_int_equal(lender.faults.last.why, QUARRY_FOREIGN);
      assert_false(quarry_lookup(heap, blocks.at[i], NULL) || quarry_page_tag(heap, blocks.at[i]));
      gone++;
    }
  }
  assert_true(gone > blocks.count / 2);
  test_audit_empty(heap);
}

static bool expect_ascending(void *context, const struct quarry_block *block) {
  struct test_blocks *seen = context;
  assert_true(seen->count == 0 || seen->at[seen->count - 1] < (char *)block->base);
  seen->at[seen->count++] = block->base;
  return true;
}

/* The widest room puts the pieces further apart than any one table could span. Under ASan its
 * shadow would take an eighth of that in real memory. */
TEST_EACH(lookup_tags_walk_and_report_work_on_pieces, room, 16 * MIB,
          SIZE_MAX > UINT32_MAX && !test_padded ? 200 * GIB : 512 * MIB) {
  const size_t sizes[] = {SAMPLE_SIZES};
  struct lender lender = {.room = room};
  quarry_t *heap = lender_start(&lender, CONFIG(.page_tag_size = 8, .granule = 16 * KIB));
  struct test_blocks blocks = test_list(200), seen = test_list(200);
  for (; blocks.count < 200; blocks.count++) {
    const size_t size = sizes[blocks.count % COUNT(sizes)];
    char *block = blocks.at[blocks.count] = quarry_alloc(heap, size);
    struct quarry_block found;
    assert_true(block && quarry_lookup(heap, block + size - 1, &found) && found.base == block);
    if (size < PAGE) continue;
    char **tag = quarry_page_tag(heap, block);
    assert_true(tag && test_all_bytes(tag, 8, 0));
    *tag = block;
  }
  for (size_t i = 0; i < blocks.count; i++)
    if (sizes[i % COUNT(sizes)] >= PAGE)
      assert_ptr_equal(*(char **)quarry_page_tag(heap, blocks.at[i]), blocks.at[i]);
  quarry_walk(heap, expect_ascending, &seen);
  assert_int_equal(seen.count, blocks.count);
  assert_int_equal(strtoul(test_report(heap) + strlen("quarry:"), NULL, 10),
                   (SMALLEST_HEAP(1, 8) + lender.lent) / KIB);
  test_free_all(heap, blocks);
  quarry_release(heap, SIZE_MAX);
  test_audit_empty(heap);
}

UNPADDED_TEST(below_works_on_pieces) {
  struct lender lender = {.room = 64 * MIB};
  quarry_t *heap = lender_start(&lender, CONFIG(.granule = 64 * KIB));
  const struct test_blocks pages = test_take(heap, PAGE, 1000);
  const uintptr_t below = (uintptr_t)lender.arena + lender.room / 2;
  size_t low = 0, found = 0;
  for (size_t i = 0; i < pages.count; i++) low += (uintptr_t)pages.at[i] < below;
  test_free_all(heap, pages);
  lender.refuses = 100;
  for (char *page; (page = quarry_alloc_with(heap, REQUEST(.size = PAGE, .below = below))); found++)
    assert_true((uintptr_t)page + PAGE <= below);
  assert_true(low > 100 && found >= low);
}

/* A host that ignores the limit can never satisfy it, and must not be asked for ever. */
TEST(pieces_that_do_not_serve_end_the_asking) {
  struct lender lender = {.room = 64 * MIB};
  quarry_t *heap = lender_start(&lender, CONFIG(.granule = 64 * KIB));
  assert_null(quarry_alloc_with(heap, REQUEST(.size = 8, .below = 16 * PAGE)));
  assert_true(lender.request.below == 16 * PAGE && lender.asked <= 4);
  test_audit_empty(heap);
}

TEST(a_region_may_not_overlap_a_piece) {
  struct lender lender = {.room = 64 * MIB};
  quarry_t *heap = lender_start(&lender, CONFIG(.cpus = 1));
  char *block = quarry_alloc(heap, MIB);
  test_garbage(block, MIB);
  assert_int_equal(quarry_add_region(heap, block, MIB), QUARRY_OVERLAP);
  assert_int_equal(quarry_add_region(heap, lender.arena, lender.room), QUARRY_OVERLAP);
  for (char *page = lender.arena; page < lender.arena + lender.room; page += PAGE)
    if (lender_has_lent(&lender, page))
      assert_int_equal(quarry_add_region(heap, page, PAGE), QUARRY_OVERLAP);
  assert_true(test_is_garbage(block, MIB));
  const size_t total = quarry_stat(heap, QUARRY_BYTES_TOTAL) - lender.lent;
  assert_int_equal(quarry_add_region(heap, test_memory(MIB), MIB), QUARRY_OK);
  quarry_free(heap, block);
  quarry_release(heap, SIZE_MAX);
  assert_int_equal(quarry_stat(heap, QUARRY_BYTES_TOTAL), total + MIB + lender.lent);
}

TEST_EACH(a_host_that_fails_at_random_loses_nothing, refuses, 30, 90) {
  struct lender lender = {.room = 64 * MIB, .unmaps = true, .refuses = refuses};
  quarry_t *heap = lender_start(&lender, FINE(.cpus = 3, .granule = 16 * KIB));
  struct rng rng = rng_seed(refuses, 0);
  char *blocks[300] = {0};
  size_t nulls = 0;
  for (unsigned step = 1; step <= 6000; step++) {
    char **block = &blocks[rng_below(&rng, COUNT(blocks))];
    assert_true(!*block || test_is_garbage(*block, test_size_of(heap, *block)));
    free_on(heap, rng_below(&rng, 3), *block);
    *block = quarry_alloc(heap, 1 + size_wide(&rng) % (100 * KIB));
    if (*block) test_garbage(*block, test_size_of(heap, *block));
    nulls += !*block;
    if (step % 50 == 0) quarry_release(heap, rng_below(&rng, MIB));
    if (step % 500 == 0) test_audit(heap);
  }
  assert_true(nulls > 0 && lender.returned > 20);
  assert_int_equal(quarry_stat(heap, QUARRY_FAILED_ALLOCS), nulls);
  test_free_all(heap, (struct test_blocks){blocks, COUNT(blocks)});
  quarry_release(heap, SIZE_MAX);
  assert_int_equal(quarry_stat(heap, QUARRY_BYTES_TOTAL), SMALLEST_HEAP(3, 0) + lender.lent);
  test_audit_empty(heap);
}

/* What stays for good must be reused, or a heap that breathes would grow without end. */
/* Pieces of one page, far apart: the host often lends one and then refuses the arena for its table.
 */
UNPADDED_TEST(a_piece_that_is_refused_its_last_record_gives_up_the_others) {
  struct lender lender = {.room = 256 * MIB, .untouched = true};
  quarry_t *heap = lender_start(&lender, CONFIG(.granule = PAGE));
  size_t settled = 0;
  for (unsigned round = 0; round < 6; round++) {
    struct test_blocks pages = test_list(100);
    lender.refuses = round < 3 ? 0 : 50;
    while (pages.count < 100) {
      pages.at[pages.count] = quarry_alloc(heap, PAGE);
      if (pages.at[pages.count]) pages.count++;
    }
    test_free_all(heap, pages);
    quarry_release(heap, SIZE_MAX);
    if (round < 3) settled = lender.lent;
    assert_in_range(lender.lent, 0, settled);
  }
}

TEST(growing_and_releasing_again_keeps_no_more_each_time) {
  struct lender lender = {.room = 16 * MIB, .untouched = true};
  quarry_t *heap = lender_start(&lender, CONFIG(.cpus = 2, .granule = 64 * KIB));
  size_t settled = 0;
  for (unsigned round = 0; round < 40; round++) {
    test_free_scattered(heap, test_take(heap, PAGE, 500), 2, round);
    quarry_release(heap, SIZE_MAX);
    if (round < 10) settled = lender.lent;
    assert_in_range(lender.lent, 0, settled);
  }
}
