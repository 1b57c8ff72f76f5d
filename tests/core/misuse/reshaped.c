/* Bad calls on memory that has changed shape: a slab that has given up pages, a block that a
 * realloc has moved, and one that has been split. */
#include "lender.h"
#include "test.h"

static struct lender lender;

static void expect_fault(char *address, enum quarry_status why) {
  require(lender.faults.count == 1 && lender.faults.last.address == address);
  if (lender.faults.last.why != why)
    test_fail("%s, and not %s", quarry_status_name(lender.faults.last.why),
              quarry_status_name(why));
  lender.faults.count = 0;
}

static void misuse(quarry_cache_t *cache, char *address, enum quarry_status why) {
  quarry_free(lender.heap, address);
  expect_fault(address, why);
  require(!quarry_realloc(lender.heap, address, REQUEST(.size = 2)));
  expect_fault(address, why);
  require(!quarry_realloc(lender.heap, address, REQUEST(.size = PAGE)));
  expect_fault(address, why);
  require(!quarry_split(lender.heap, address, PAGE));
  expect_fault(address, why);
  if (!cache) return;
  quarry_cache_free(cache, address);
  expect_fault(address, why);
  quarry_cache_free_many(cache, (void *[]){address}, 1);
  expect_fault(address, why);
}

static bool is_in_a_live_page(const char *address) {
  struct quarry_block found;
  return quarry_lookup(lender.heap, address, &found) && found.size == PAGE;
}

static void free_into_holes(bool borrows, size_t size, bool objects) {
  lender = (struct lender){.room = 4 * MIB, .untouched = true};
  quarry_t *heap =
      lender_start_either(&lender, borrows, FINE(.cpus = 2, .on_fault = test_record_fault));
  quarry_cache_t *cache = objects ? test_cache(heap, CACHE(.size = size, .align = 1)) : NULL;
  const size_t stride = test_padded ? size + 64 : size;
  const size_t count = (size < 200 ? 200 * KIB : test_padded ? MIB / 2 : MIB) / stride;
  struct test_blocks dead = cache ? test_take_objects(cache, count) : test_take(heap, size, count);
  for (size_t i = 0; i < count; i += 25 * KIB / stride) dead.at[i] = NULL;
  test_free_all(heap, dead);
  quarry_trim(heap);

  struct test_stats before = test_stats(heap);
  for (size_t i = 0; i < count; i++) {
    test_port.cpu = i % 2;
    if (dead.at[i]) misuse(cache, dead.at[i], QUARRY_NOT_LIVE);
  }
  test_same_stats(heap, before);

  /* The holes become live pages. A dead block that starts one cannot be told from it. */
  test_fill_with(heap, PAGE, QUARRY_TRY);
  before = test_stats(heap);
  size_t in_holes = 0, into_holes = 0, out_of_holes = 0;
  for (size_t i = 0; i < count; i++) {
    if (!dead.at[i]) continue;
    const bool starts = is_in_a_live_page(dead.at[i]);
    const bool ends = is_in_a_live_page(dead.at[i] + size - 1);
    in_holes += starts && ends;
    into_holes += !starts && ends;
    out_of_holes += starts && !ends;
    test_port.cpu = i % 2;
    if (!starts || (uintptr_t)dead.at[i] % PAGE)
      misuse(cache, dead.at[i], starts ? QUARRY_INTERIOR : QUARRY_NOT_LIVE);
  }
  assert_int_not_equal(in_holes, 0);
  assert_true(test_padded || PAGE % size == 0 || (into_holes && out_of_holes));
  test_same_stats(heap, before);
  test_audit(heap);
}

TEST_EACH(a_bad_call_on_a_page_that_a_slab_has_given_up_is_named, size, 8, 16, 48, 320, 1024,
          1280) {
  free_into_holes(false, size, false);
  free_into_holes(true, size, false);
}

TEST_EACH(a_bad_call_on_a_page_that_a_cache_has_given_up_is_named, size, 13, 200, 5000) {
  free_into_holes(false, size, true);
  free_into_holes(true, size, true);
}

/* Both classes have blocks on the stack and space for more, so nothing but the check stands between
 * a realloc and its fast path. */
TEST_EACH(a_warm_realloc_checks_its_block, size, 16, 48, 1280, PAGE) {
  for (unsigned borrows = 0; borrows < 2; borrows++) {
    lender = (struct lender){.room = 32 * MIB, .untouched = true};
    quarry_t *heap =
        lender_start_either(&lender, borrows, FINE(.cpus = 2, .on_fault = test_record_fault));
    char *remote = alloc_on(heap, 1, size);
    char *sent_back = quarry_alloc(heap, size);
    test_port.cpu = 0;
    for (unsigned round = 0; round < 5; round++) {
      test_free_all(heap, test_take(heap, size, 30));
      test_free_all(heap, test_take(heap, PAGE, 30));
    }
    char **own = test_take(heap, size, 3).at;
    quarry_free(heap, sent_back);
    quarry_free(heap, own[1]);
    const struct test_stats before = test_stats(heap);
    misuse(NULL, own[1], QUARRY_NOT_LIVE);
    misuse(NULL, sent_back, QUARRY_NOT_LIVE);
    misuse(NULL, own[0] + 8, QUARRY_INTERIOR);
    misuse(NULL, remote + size - 1, QUARRY_INTERIOR);
    misuse(NULL, (char *)&lender, QUARRY_FOREIGN);
    test_same_stats(heap, before);
    if (size < PAGE) {
      assert_non_null(quarry_realloc(heap, own[2], REQUEST(.size = PAGE)));
      assert_non_null(quarry_realloc(heap, remote, REQUEST(.size = PAGE)));
      misuse(NULL, own[2], QUARRY_NOT_LIVE);
      misuse(NULL, remote, QUARRY_NOT_LIVE);
    }
    test_audit(heap);
  }
}

TEST_ON_BOTH(each_part_of_a_split_block_is_checked_by_itself) {
  lender = (struct lender){.room = 4 * MIB};
  quarry_t *heap = lender_start_either(&lender, borrows, CONFIG(.on_fault = test_record_fault));
  for (size_t pages = 4; pages <= 100; pages *= 5) {
    char *first = quarry_alloc(heap, pages * PAGE);
    misuse(NULL, first + 2 * PAGE, QUARRY_INTERIOR);
    char *second = quarry_split(heap, first, 2 * PAGE);
    misuse(NULL, second + PAGE, QUARRY_INTERIOR);
    assert_ptr_equal(lender.faults.last.block.base, second);
    quarry_free(heap, first);
    misuse(NULL, first, QUARRY_NOT_LIVE);
    misuse(NULL, first + PAGE, QUARRY_NOT_LIVE);
    quarry_free(heap, second);
    misuse(NULL, second, QUARRY_NOT_LIVE);
  }
  test_audit_empty(heap);
}
