/* A heap that wipes. */
#include "lender.h"
#include "test.h"

enum { HEAP = 4 << 20, SECRET = 0x5e };

static struct lender lender;

/* All memory starts as zeroes, and the host writes none of it. */
static quarry_t *start(bool borrows) {
  lender = (struct lender){.room = HEAP, .untouched = true};
  return lender_start_either(
      &lender, borrows,
      FINE(.cpus = 2, .wipe = true, .granule = 64 * KIB, .on_fault = test_record_fault));
}

/* It may read free memory. */
__attribute__((no_sanitize("address"))) static size_t count_bytes(const void *base, size_t size,
                                                                  unsigned char value) {
  const volatile unsigned char *bytes = base;
  size_t count = 0;
  for (size_t i = 0; i < size; i++) count += bytes[i] == value;
  return count;
}

static bool is_wiped(const void *base, size_t size) {
  return test_debug ? count_bytes(base, size, SECRET) == 0 : count_bytes(base, size, 0) == size;
}

/* Fills all of a block, and says how long it is. */
static size_t confide(quarry_t *heap, void *block) {
  const size_t size = test_size_of(heap, block);
  memset(block, SECRET, size);
  return size;
}

/* The later rounds find deep magazines, where a heap that does not wipe takes its fast path. */
TEST_ON_BOTH(a_free_wipes_the_whole_block_and_no_neighbour) {
  const size_t sizes[] = {1, 2, 3, 8, 40, 1100, SAMPLE_SIZES, 5000};
  quarry_t *heap = start(borrows);
  for (size_t i = 0; i < 4 * COUNT(sizes); i++) {
    const struct test_blocks blocks = test_take(heap, sizes[i / 4], 12);
    for (size_t j = 0; j < blocks.count; j++) confide(heap, blocks.at[j]);
    for (size_t j = 0; j < blocks.count; j++) {
      const size_t size = test_size_of(heap, blocks.at[j]);
      assert_true(test_all_bytes(blocks.at[j], size, SECRET));
      free_on(heap, i % 4 == 3 ? j % 2 : 0, blocks.at[j]);
      assert_true(is_wiped(blocks.at[j], size));
    }
    test_port.cpu = 0;
  }
  test_audit_empty(heap);
}

TEST_ON_BOTH(every_way_to_free_an_object_wipes_it) {
  quarry_t *heap = start(borrows);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 203, .align = 1));
  for (unsigned round = 0; round < 9; round++) {
    const struct test_blocks objects = test_take_objects(cache, 40);
    for (size_t i = 0; i < objects.count; i++) confide(heap, objects.at[i]);
    if (round % 3 == 0) test_free_all(heap, objects);
    if (round % 3 == 1) quarry_cache_free_many(cache, (void **)objects.at, objects.count);
    for (size_t i = 0; i < objects.count; i++) {
      if (round % 3 == 2) quarry_cache_free(cache, objects.at[i]);
      assert_true(is_wiped(objects.at[i], 203));
    }
  }
  test_audit_empty(heap);
}

TEST_ON_BOTH(a_bad_free_wipes_nothing) {
  const size_t sizes[] = {SAMPLE_SIZES};
  quarry_t *heap = start(borrows);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 16));
  for (size_t i = 0; i < COUNT(sizes); i++) {
    char *block = quarry_alloc(heap, sizes[i]);
    const size_t size = confide(heap, block);
    lender.faults.count = 0;
    quarry_free(heap, block + size / 2);
    quarry_cache_free(cache, block);
    assert_null(quarry_realloc(heap, block + 8, REQUEST(.size = 1)));
    assert_int_equal(lender.faults.count, 3);
    assert_true(test_all_bytes(block, size, SECRET));
    quarry_free(heap, block);
    quarry_free(heap, block);
    assert_true(lender.faults.count == 4 && lender.faults.last.why == QUARRY_NOT_LIVE);
  }
  test_audit_empty(heap);
}

/* Resizes a block that is all secret. Whatever it keeps is intact, and the rest is wiped. */
static char *resize(quarry_t *heap, char *old, const struct quarry_request *request) {
  const size_t old_size = confide(heap, old);
  char *block = quarry_realloc(heap, old, request);
  const size_t size = test_size_of(heap, block);
  size_t kept = block == old ? size : request->size;
  if (kept > old_size) kept = old_size;
  assert_true(test_all_bytes(block, kept, SECRET));
  if (block + size <= old || block >= old + old_size)
    assert_true(is_wiped(old, old_size));
  else if (block + size < old + old_size)
    assert_true(is_wiped(block + size, old + old_size - (block + size)));
  return block;
}

TEST_ON_BOTH(a_realloc_wipes_what_it_leaves_behind_or_cuts_off) {
  const size_t sizes[] = {40, 100, 1100, PAGE, 3 * PAGE, 5 * PAGE + 9, 40 * PAGE, 100 * PAGE};
  quarry_t *heap = start(borrows);
  for (size_t i = 0; i < COUNT(sizes) * COUNT(sizes); i++) {
    char *block = quarry_alloc(heap, sizes[i / COUNT(sizes)]);
    quarry_free(heap, resize(heap, block, REQUEST(.size = sizes[i % COUNT(sizes)])));
  }
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 200));
  quarry_free(heap, resize(heap, quarry_cache_alloc(cache), REQUEST(.size = 100)));
  test_audit_empty(heap);
}

/* The only free pages lie under the block, and its new end must be lower than its old one. */
TEST(a_block_that_slides_down_leaves_no_copy_behind) {
  quarry_t *heap = start(false);
  const uintptr_t low = (uintptr_t)lender.arena;
  char *under = quarry_alloc_with(heap, REQUEST(.size = 10 * PAGE - 99, .below = low + 10 * PAGE));
  char *block = quarry_alloc_with(heap, REQUEST(.size = 20 * PAGE - 99, .below = low + 30 * PAGE));
  assert_true(under == lender.arena && block == under + 10 * PAGE);
  quarry_free(heap, under);
  const struct quarry_request lower = {.size = 21 * PAGE - 99, .below = low + 22 * PAGE};
  char *slid = resize(heap, block, &lower);
  assert_true(slid < block);
  quarry_free(heap, slid);
  assert_true(is_wiped(lender.arena, 30 * PAGE));
}

TEST_ON_BOTH(a_refused_realloc_wipes_nothing) {
  quarry_t *heap = start(borrows);
  char *block = quarry_alloc(heap, 20 * PAGE);
  confide(heap, block);
  assert_null(quarry_realloc(heap, block, REQUEST(.size = 2 * HEAP)));
  assert_null(quarry_realloc(heap, block, REQUEST(.size = PAGE, .below = PAGE)));
  assert_true(test_all_bytes(block, 20 * PAGE, SECRET));
}

TEST_ON_BOTH(each_part_of_a_split_block_is_wiped_by_itself) {
  quarry_t *heap = start(borrows);
  char *block = quarry_alloc(heap, 5 * PAGE);
  confide(heap, block);
  char *middle = quarry_split(heap, block, PAGE);
  char *last = quarry_split(heap, middle, 2 * PAGE);
  quarry_free(heap, middle);
  assert_true(is_wiped(middle, 2 * PAGE));
  assert_true(test_all_bytes(block, PAGE, SECRET) && test_all_bytes(last, 2 * PAGE, SECRET));
}

UNPADDED_TEST_ON_BOTH(bookkeeping_is_wiped_when_its_pages_go_back) {
  const size_t sizes[] = {2, 16, 48, 200, 1100, SAMPLE_SIZES};
  quarry_t *heap = start(borrows);
  quarry_cache_t *cache = test_cache(heap, CACHE(.name = "keys", .size = 72));
  test_free_scattered(heap, test_take_objects(cache, 3000), 2, 1);
  assert_int_equal(quarry_cache_destroy(cache), QUARRY_OK);
  for (size_t i = 0; i < COUNT(sizes); i++) {
    const struct test_blocks blocks =
        test_take(heap, sizes[i], (sizes[i] < 48 ? 40 * KIB : MIB) / sizes[i]);
    for (size_t j = 0; j < blocks.count; j++) confide(heap, blocks.at[j]);
    test_free_scattered(heap, blocks, 2, i);
  }
  quarry_release(heap, SIZE_MAX);
  for (char *page = lender.arena; borrows && page < lender.arena + HEAP; page += PAGE)
    assert_true(lender_has_lent(&lender, page) || test_all_bytes(page, PAGE, 0));
  for (char *page; (page = quarry_alloc(heap, PAGE));) assert_true(test_all_bytes(page, PAGE, 0));
}

static struct {
  const char *block;
  size_t size;
  bool seen_wiped;
} watched;

/* It runs just before interrupts are masked, and just after they are let in again. Had the wipe
 * been masked, the heap would have counted the block as free by the time it is seen wiped. */
static void watch(void *heap) {
  const bool is_out = quarry_stat(heap, QUARRY_POOL_FREE) < watched.size;
  watched.seen_wiped |= is_out && is_wiped(watched.block, watched.size);
}

UNPADDED_TEST(a_large_block_is_wiped_with_interrupts_on) {
  quarry_t *heap = start(false);
  char *block = quarry_alloc(heap, 3 * MIB);
  watched.block = block;
  watched.size = confide(heap, block);
  watched.seen_wiped = false;
  test_port.interrupt = watch;
  test_port.interrupt_context = heap;
  quarry_free(heap, block);
  test_port.interrupt = NULL;
  assert_true(watched.seen_wiped);
}

static void construct(void *context, void *object) {
  require(!context);
  memset(object, SECRET, 200);
}

static void destruct(void *context, void *object) {
  require(!context && test_all_bytes(object, 200, SECRET));
}

static void quiesce(void *context) { require(!context); }

TEST_ON_BOTH(objects_of_a_cache_with_a_hook_are_wiped_with_their_slab) {
  const struct quarry_cache_config configs[] = {
      {.size = 200, .construct = construct},
      {.size = 200, .construct = construct, .destruct = destruct},
      {.size = 200, .quiesce = quiesce},
  };
  for (size_t i = 0; i < 2 * COUNT(configs); i++) {
    quarry_t *heap = start(borrows);
    quarry_cache_t *cache = test_cache(heap, &configs[i / 2]);
    const struct test_blocks objects = test_take_objects(cache, 300);
    for (size_t j = 0; j < objects.count; j++) confide(heap, objects.at[j]);
    test_free_scattered(heap, objects, 2, 1);
    for (size_t j = 0; j < objects.count; j++)
      assert_int_equal(count_bytes(objects.at[j], 200, SECRET), 200);
    if (i % 2 || configs[i / 2].quiesce)
      quarry_cache_trim(cache);
    else
      quarry_trim(heap);
    for (size_t j = 0; j < objects.count; j++) assert_true(is_wiped(objects.at[j], 200));
    test_audit_empty(heap);
  }
}
