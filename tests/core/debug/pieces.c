/* The host's pages in the debug build. */
#include "scene.h"

/* The first region has a page or two, which this uses up. */
static quarry_t *borrower(struct lender *lender, size_t granule) {
  quarry_t *heap = scene_borrower(lender, granule);
  while (quarry_alloc_with(heap, REQUEST(.size = 3000, .flags = QUARRY_TRY))) continue;
  return heap;
}

TEST_EACH(a_borrowed_block_is_padded_whatever_the_granule, size, PADDED_SIZES) {
  for (size_t granule = PAGE; granule <= 256 * KIB; granule *= 8) {
    struct lender lender = {0};
    quarry_t *heap = borrower(&lender, granule);
    char *block = scene_alloc(heap, 1, size);
    assert_true(lender_has_lent(&lender, block));
    block[size + 15] = 0;
    assert_check(heap, QUARRY_OVERFLOW);
    quarry_free(heap, block);
    const struct quarry_fault fault = scene_fault(QUARRY_OVERFLOW, block);
    scene_block(&fault.block, block, size, false);
  }
}

TEST_EACH(release_empties_the_quarantine_and_checks_what_leaves, size, 1, 1000, PAGE, 9 * PAGE) {
  struct lender lender = {0};
  quarry_t *heap = borrower(&lender, 64 * KIB);
  char *block = scene_alloc(heap, 1, size);
  scene_free(heap, 2, block);
  test_audit(heap);
  block[size - 1] = 0;
  quarry_release(heap, SIZE_MAX);
  const struct quarry_fault fault = scene_fault(QUARRY_WRITE_AFTER_FREE, block + size - 1);
  scene_block(&fault.block, block, size, true);
  assert_false(lender_has_lent(&lender, block));
  test_audit(heap);
}

TEST(the_quarantine_grows_with_the_pieces) {
  struct lender lender = {0};
  quarry_t *heap = borrower(&lender, 64 * KIB);
  test_free_all(heap, test_take(heap, 10, 4000));
  char *block = quarry_alloc(heap, 10);
  quarry_free(heap, block);
  for (unsigned n = 0; n < 400; n++) {
    char *other = quarry_alloc(heap, 10);
    assert_ptr_not_equal(other, block);
    quarry_free(heap, other);
  }
}

/* It is asked for the block without its guard page, and no more than once. */
TEST_EACH(a_host_that_has_only_the_exact_size_is_enough, pages, 1, 3, 9) {
  struct lender lender = {0};
  quarry_t *heap = borrower(&lender, 256 * KIB);
  quarry_alloc(heap, 256 * KIB - 100); /* and an arena, for the next pieces' records */
  lender.longest = pages * PAGE;
  for (unsigned n = 0; n < 10; n++) {
    const size_t lent = lender.lent;
    assert_non_null(quarry_alloc(heap, pages * PAGE));
    assert_int_equal(lender.lent - lent, pages * PAGE);
  }
  test_audit(heap);
}

/* The old block waits in the quarantine, and so is watched for as long as its piece is there. */
TEST_EACH(a_block_that_leaves_a_large_piece_is_watched_in_both_places, size, 100, PAGE, 9 * PAGE) {
  struct lender lender = {0};
  quarry_t *heap = borrower(&lender, 64 * KIB);
  char *old = scene_alloc(heap, 1, MIB);
  char *block = scene_resize(heap, 2, old, size);
  assert_true((uintptr_t)block - (uintptr_t)old >= MIB);
  quarry_free(heap, old);
  const struct quarry_fault fault = scene_fault(QUARRY_NOT_LIVE, old);
  scene_site(fault.block.allocated, ALLOCATOR, 1);
  scene_site(fault.block.freed, RESIZER, 2);

  old[MIB / 2] = 0;
  quarry_release(heap, SIZE_MAX);
  scene_fault(QUARRY_WRITE_AFTER_FREE, old + MIB / 2);
  assert_false(lender_has_lent(&lender, old));
  block[size] = 0;
  quarry_free(heap, block);
  scene_site(scene_fault(QUARRY_OVERFLOW, block).block.allocated, RESIZER, 2);
}
