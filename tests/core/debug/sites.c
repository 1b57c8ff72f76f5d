/* Who allocated a block and who freed it, wherever that is told. */
#include "documented.h"
#include "scene.h"

#include <stdio.h>

static bool keep_block(void *kept, const struct quarry_block *block) {
  assert_null(((struct quarry_block *)kept)->base);
  *(struct quarry_block *)kept = *block;
  return true;
}

static struct quarry_block lookup(quarry_t *heap, const void *address) {
  struct quarry_block block;
  assert_true(quarry_lookup(heap, address, &block));
  return block;
}

TEST_EACH(lookup_and_walk_name_the_allocator, size, PADDED_SIZES) {
  quarry_t *heap = scene_heap(MIB);
  quarry_free(heap, quarry_alloc(heap, size));
  char *block = scene_alloc(heap, 1, size);
  struct quarry_block found = lookup(heap, block + size - 1), walked = {0};
  scene_block(&found, block, size, false);
  assert_false(quarry_lookup(heap, block + size, NULL) || quarry_lookup(heap, block - 1, NULL));
  quarry_walk(heap, keep_block, &walked);
  scene_block(&walked, block, size, false);
  assert_int_equal(quarry_stat(heap, QUARRY_BYTES_LIVE), size);
  assert_int_equal(quarry_stat(heap, QUARRY_BLOCKS_LIVE), 1);
  test_audit(heap);
}

TEST_EACH(bad_frees_name_both, size, PADDED_SIZES) {
  quarry_t *heap = scene_heap(MIB);
  char *block = scene_alloc(heap, 1, size);
  struct quarry_fault fault;
  if (size > 1) {
    quarry_free(heap, block + size - 1);
    fault = scene_fault(QUARRY_INTERIOR, block + size - 1);
    scene_block(&fault.block, block, size, false);
  }
  quarry_free(heap, block + size);
  assert_null(scene_fault(QUARRY_NOT_LIVE, block + size).block.base);
  scene_free(heap, 2, block);
  for (unsigned trimmed = 0; trimmed < 2; trimmed++) {
    if (trimmed) quarry_trim(heap);
    free_on(heap, 0, block);
    fault = scene_fault(QUARRY_NOT_LIVE, block);
    scene_block(&fault.block, block, size, true);
  }
  test_audit_empty(heap);
}

TEST(realloc_is_the_new_allocator_and_the_old_freer) {
  quarry_t *heap = scene_heap(MIB);
  char *block = scene_resize(heap, 1, NULL, 100);
  scene_site(lookup(heap, block).allocated, RESIZER, 1);
  assert_ptr_equal(scene_resize(heap, 2, block, 101), block);
  scene_site(lookup(heap, block).allocated, RESIZER, 2);
  scene_site(lookup(heap, scene_resize(heap, 0, block, 5000)).allocated, RESIZER, 0);
  quarry_free(heap, block);
  scene_site(scene_fault(QUARRY_NOT_LIVE, block).block.freed, RESIZER, 0);
}

TEST(a_wrapper_names_its_own_caller) {
  static const char callers[3];
  quarry_t *heap = scene_heap(MIB);
  char *block = quarry_alloc_with(heap, REQUEST(.size = 100, .caller = &callers[0]));
  assert_ptr_equal(lookup(heap, block).allocated.caller, &callers[0]);
  assert_ptr_equal(quarry_realloc(heap, block, REQUEST(.size = 99, .caller = &callers[1])), block);
  assert_ptr_equal(lookup(heap, block).allocated.caller, &callers[1]);
  char *moved = quarry_realloc(heap, block, REQUEST(.size = 5000, .caller = &callers[2]));
  assert_ptr_equal(lookup(heap, moved).allocated.caller, &callers[2]);
  quarry_free(heap, block);
  assert_ptr_equal(scene_fault(QUARRY_NOT_LIVE, block).block.freed.caller, &callers[2]);
}

static void free_again(void *pair) { quarry_free(((void **)pair)[0], ((void **)pair)[1]); }

TEST(the_panic_line_names_both) {
  quarry_t *heap = test_heap(MIB, 3);
  char *block = scene_alloc(heap, 1, 100), start[200];
  snprintf(start, sizeof start,
           "panic: " FAULT_FORMAT FAULT_BLOCK_FORMAT ", allocated by %p on CPU 1, freed by ",
           "NOT_LIVE", (void *)block, (size_t)100, (void *)block,
           lookup(heap, block).allocated.caller);
  scene_free(heap, 2, block);
  const char *line = test_catch(free_again, (void *[]){heap, block});
  assert_true(line && strncmp(line, start, strlen(start)) == 0);
  void *freer = NULL;
  int length = 0;
  assert_int_equal(sscanf(line + strlen(start), "%p on CPU 2%n", &freer, &length), 1);
  assert_int_equal(strlen(line + strlen(start)), length);
  scene_site((struct quarry_site){freer, 2}, FREER, 2);
}

/* Around the number of sites that one walk gathers, and several times as many. */
TEST_EACH(the_report_lists_live_blocks_by_site, sites, 0, 1, 15, 16, 17, 100) {
  quarry_t *heap = scene_heap(4 * MIB);
  for (size_t round = 0; round < 4; round++)
    for (size_t step = 0; step < sites; step++) {
      const size_t site = 1 + step * 7 % sites;
      void *block = quarry_alloc_with(heap, REQUEST(.size = 50 * site, .caller = (void *)site));
      if (round > site % 3) quarry_free(heap, block);
    }
  char expected[8 * KIB], *end = stpcpy(expected, "  live blocks        bytes  allocated by\n");
  for (size_t site = 1; site <= sites; site++)
    end += sprintf(end, "%13zu%13zu  %#zx\n", site % 3 + 1, (site % 3 + 1) * 50 * site, site);
  const char *listing = strstr(scene_report(heap), "  live blocks ");
  assert_non_null(listing);
  assert_string_equal(listing, expected);
}

TEST(the_report_does_not_count_the_quarantine_as_live) {
  quarry_t *heap = scene_heap(MIB);
  for (unsigned n = 0; n < 5; n++) {
    void *small = quarry_alloc(heap, 1), *large = quarry_alloc(heap, 2 * PAGE);
    if (n < 2) test_free_all(heap, (struct test_blocks){(char *[]){small, large}, 2});
  }
  const char *report = scene_report(heap);
  assert_non_null(strstr(report, "\n   64            1            3 "));
  assert_non_null(strstr(report, "\nlarge blocks: 3 in 36 KB;"));
}

TEST(the_report_names_what_check_has_found) {
  quarry_t *heap = scene_heap(MIB);
  char *block = scene_alloc(heap, 1, 100), line[200];
  scene_free(heap, 2, block);
  assert_non_null(strstr(scene_report(heap), "\nblocks in quarantine: 1\n"));
  block[8] = 0;
  snprintf(line, sizeof line, FAULT_FORMAT FAULT_BLOCK_FORMAT ", allocated by ", "WRITE_AFTER_FREE",
           (void *)(block + 8), (size_t)100, (void *)block);
  assert_non_null(strstr(scene_report(heap), line));
  scene_no_fault();
}
