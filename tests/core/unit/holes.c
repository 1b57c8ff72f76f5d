/* Slabs that have given up the pages between their survivors. The misuse suite frees into those. */
#include "lender.h"
#include "test.h"

/* The smallest keep their header in the slab, and the others straddle pages. */
#define SIZES 2, 8, 16, 48, 320, 1280, 3072

static struct {
  struct lender lender;
  quarry_t *heap;
  size_t size;
  struct test_blocks survivors, freed;
} s;

/* One block survives in about every 40 KB, so in time at each place in a slab. */
static void age(bool borrows, size_t size, bool objects) {
  s.lender = (struct lender){.room = 8 * MIB, .untouched = true};
  s.heap = lender_start_either(&s.lender, borrows, FINE(.cpus = 2));
  s.size = size;
  const size_t stride = test_padded ? size + 64 : size;
  const size_t count = (size < 48 ? 400 * KIB : 2 * MIB) / stride;
  s.freed = objects ? test_take_objects(test_cache(s.heap, CACHE(.size = size, .align = 1)), count)
                    : test_take(s.heap, size, count);
  s.survivors = test_list(count);
  for (size_t i = 0; i < count; i += 41 * KIB / stride) {
    test_garbage(s.survivors.at[s.survivors.count++] = s.freed.at[i], size);
    s.freed.at[i] = NULL;
  }
  test_free_scattered(s.heap, s.freed, 2, size);
  quarry_trim(s.heap);
}

static bool count_survivor(void *count, const struct quarry_block *block) {
  require(block->size == s.size && test_is_garbage(block->base, s.size));
  ++*(size_t *)count;
  return true;
}

static void expect_only_the_survivors(void) {
  for (size_t i = 0; i < s.survivors.count; i++) {
    struct quarry_block found;
    assert_true(quarry_lookup(s.heap, s.survivors.at[i] + s.size - 1, &found));
    assert_true(found.base == s.survivors.at[i] && found.size == s.size);
  }
  for (size_t i = 0; i < s.freed.count; i += 1 + 64 / s.size)
    require(!s.freed.at[i] || !(quarry_lookup(s.heap, s.freed.at[i], NULL) ||
                                quarry_lookup(s.heap, s.freed.at[i] + s.size - 1, NULL)));
  size_t walked = 0;
  quarry_walk(s.heap, count_survivor, &walked);
  assert_int_equal(walked, s.survivors.count);
  assert_int_equal(quarry_stat(s.heap, QUARRY_BLOCKS_LIVE), s.survivors.count);
  assert_int_equal(quarry_stat(s.heap, QUARRY_BYTES_LIVE), s.survivors.count * s.size);
  test_audit(s.heap);
}

TEST_EACH(queries_see_only_the_survivors_of_a_slab, size, SIZES) {
  for (unsigned borrows = 0; borrows < 2; borrows++) {
    age(borrows, size, false);
    expect_only_the_survivors();
  }
}

TEST_EACH(queries_see_only_the_survivors_of_a_cache, size, 3, 200, 5000) {
  for (unsigned borrows = 0; borrows < 2; borrows++) {
    age(borrows, size, true);
    expect_only_the_survivors();
  }
}

/* A survivor may straddle two pages, and a header that is in the slab needs one more. That of the
 * smallest blocks takes up to four. */
UNPADDED_TEST_EACH(a_survivor_pins_only_its_own_pages_and_the_header, size, SIZES) {
  age(false, size, false);
  const size_t pages = size == 2 ? 5 : 2 + (PAGE % size != 0);
  assert_in_range(test_counters(s.heap).held, s.survivors.count * PAGE,
                  s.survivors.count * pages * PAGE);
}

/* No block that touched a hole is ever handed out again, or it would lie in one of these pages. */
TEST_EACH(the_holes_and_what_is_left_of_their_slabs_are_used_side_by_side, size, SIZES) {
  age(false, size, false);
  const struct test_blocks pages = test_fill(s.heap, PAGE);
  for (size_t i = 0; i < pages.count; i++) memset(pages.at[i], 0xff, PAGE);
  const struct test_blocks blocks = test_fill(s.heap, size);
  for (size_t i = 0; i < blocks.count; i++) memset(blocks.at[i], 0, size);
  for (size_t i = 0; i < pages.count; i++) require(test_all_bytes(pages.at[i], PAGE, 0xff));
  test_audit(s.heap);
  test_free_scattered(s.heap, blocks, 2, 1);
  test_free_all(s.heap, pages);
  expect_only_the_survivors();
}

/* A CPU that takes from a slab marks the slab's pages as its own. The holes are not among them. */
TEST_EACH(a_slab_with_holes_may_pass_to_another_cpu, size, 16, 1280) {
  age(false, size, false);
  for (test_port.cpu = 0; test_port.cpu < 2; test_port.cpu++) {
    test_free_all(s.heap, test_take(s.heap, size, 20));
    quarry_trim(s.heap);
    expect_only_the_survivors();
  }
}

TEST_EACH(a_slab_with_holes_ends_without_touching_them, size, SIZES) {
  const size_t at_boot =
      quarry_stat(test_heap_at(test_reserve(8 * MIB), 8 * MIB, FINE(.cpus = 2)), QUARRY_POOL_FREE);
  age(false, size, false);
  const struct test_blocks pages = test_fill(s.heap, PAGE);
  test_free_scattered(s.heap, s.survivors, 2, 1);
  quarry_trim(s.heap);
  assert_int_equal(quarry_stat(s.heap, QUARRY_POOL_FREE), at_boot - pages.count * PAGE);
  test_audit(s.heap);
  test_free_all(s.heap, pages);
  quarry_trim(s.heap);
  assert_int_equal(quarry_stat(s.heap, QUARRY_POOL_LARGEST), at_boot);
}

TEST_EACH(a_piece_goes_back_once_its_last_survivor_does, size, 16, 1280) {
  age(true, size, false);
  quarry_release(s.heap, SIZE_MAX);
  expect_only_the_survivors();
  test_free_all(s.heap, s.survivors);
  assert_int_not_equal(quarry_release(s.heap, SIZE_MAX), 0);
  test_audit_empty(s.heap);
}

static void require_no_idle_page(void *heap, const struct qr_extent *extent) {
  if (extent->kind != QR_EXTENT_SLAB) return;
  /* The last page may have the slab's header. */
  for (uintptr_t page = extent->base; page + PAGE < extent->base + extent->size; page += PAGE) {
    bool is_used = false;
    for (size_t at = 0; at < PAGE && !is_used; at += 8)
      is_used = quarry_lookup(heap, (void *)(page + at), NULL);
    assert_true(is_used);
  }
}

/* Each class stops just after it has carved a long slab, in a heap too small to keep many. */
UNPADDED_TEST(no_request_fails_beside_a_new_slab_with_idle_pages) {
  quarry_t *heap = test_heap_with(MIB, FINE(.cpus = 1));
  for (size_t size = 128; size <= 1024; size += 64) test_take(heap, size, 7 * PAGE / size + 1);
  test_fill(heap, PAGE);
  qr_inspect_extents(heap, require_no_idle_page, heap);
}

/* The CPU has no room for most of these caches, and so can keep none of their slabs. */
UNPADDED_TEST(no_request_fails_beside_the_idle_pages_of_a_cache_with_no_room) {
  quarry_t *heap = test_heap(32 * MIB, 1);
  for (size_t i = 0; i < 800; i++) test_take_objects(test_cache(heap, CACHE(.size = 512)), 25);
  test_fill(heap, PAGE);
  qr_inspect_extents(heap, require_no_idle_page, heap);
}
