/* Idle pieces go back from allocations, and small blocks do not pin a large piece. */
#include "lender.h"
#include "quarry_port.h"
#include "test.h"

enum { GRANULE = 64 << 10, LARGE = 600 << 10 };

static struct host {
  struct lender lender;
  quarry_cache_t *cache; /* of LARGE objects */
  char *block;           /* a live one, full of garbage */
  unsigned depth, deepest;
  size_t nested_size;
} host;

/* Leaves the heap with some 2 MiB of idle pieces, each too short for a LARGE request. */
static quarry_t *start(void) {
  host = (struct host){.lender = {.room = 64 * MIB, .unmaps = true}};
  quarry_t *heap = lender_start(&host.lender, CONFIG(.cpus = 2, .granule = GRANULE));
  host.cache = test_cache(heap, CACHE(.size = LARGE));
  const struct test_blocks blocks = test_take(heap, 700, 2000);
  test_garbage(host.block = quarry_alloc(heap, 700), 700);
  test_free_scattered(heap, blocks, 2, 1);
  quarry_trim(heap);
  host.lender.returned = 0;
  return heap;
}

enum { ALLOC, REALLOC, OBJECT, MANY_OBJECTS };
#define CALLS ALLOC, REALLOC, OBJECT, MANY_OBJECTS

static void *ask(size_t call, unsigned flags) {
  const struct quarry_request request = {.size = LARGE, .flags = flags};
  void *block = NULL;
  if (call == ALLOC) block = quarry_alloc_with(host.lender.heap, &request);
  if (call == REALLOC) block = quarry_realloc(host.lender.heap, host.block, &request);
  if (call == REALLOC && block) host.block = block;
  if (call == OBJECT) block = quarry_cache_alloc_with(host.cache, &request);
  if (call == MANY_OBJECTS) quarry_cache_alloc_many(host.cache, &block, 1, &request);
  assert_true(test_is_garbage(host.block, 700));
  return block;
}

static void look(struct lender *lender) { test_unlocked(lender->heap); }

TEST_EACH(a_heap_repays_as_much_as_it_is_about_to_borrow, call, CALLS) {
  for (unsigned masked = 0; masked < 2; masked++) {
    quarry_t *heap = start();
    const size_t lent = host.lender.lent;
    host.lender.on_put = look;
    host.lender.masked = masked;
    const uintptr_t state = masked ? quarry_port_irq_save() : 0;
    assert_non_null(ask(call, 0));
    if (masked) quarry_port_irq_restore(state);
    /* The new piece's records may need a granule. */
    assert_in_range(host.lender.lent, lent - GRANULE, lent + GRANULE);
    test_audit(heap);
  }
}

TEST_EACH(a_try_repays_nothing, call, CALLS) {
  start();
  assert_null(ask(call, QUARRY_TRY));
  assert_int_equal(host.lender.returned, 0);
}

TEST_EACH(a_heap_fails_only_once_it_holds_no_idle_piece, call, CALLS) {
  quarry_t *heap = start();
  test_port.cpu = 1;
  test_free_all(heap, test_take(heap, PAGE - 99, 100));
  test_port.cpu = 0;
  host.lender.refuses = 100;
  assert_null(ask(call, 0));
  assert_int_not_equal(host.lender.returned, 0);
  assert_int_equal(quarry_release(heap, SIZE_MAX), 0);
  test_audit(heap);
}

/* Only a drain leaves enough pieces idle. */
TEST(pieces_that_parked_blocks_pin_pay_for_a_large_one) {
  struct lender lender = {.room = 64 * MIB, .budget = 4 * MIB, .unmaps = true};
  quarry_t *heap = lender_start(&lender, CONFIG(.cpus = 2, .granule = GRANULE));
  struct test_blocks blocks = test_list(4 * MIB / 512);
  while ((blocks.at[blocks.count] = quarry_alloc(heap, 700))) blocks.count++;
  test_free_scattered(heap, blocks, 2, 1);
  assert_non_null(quarry_alloc(heap, 3 * MIB));
  test_audit(heap);
}

/* The hook does nothing to limit its own nesting. */
static void allocate_too(struct lender *lender) {
  require(++host.depth < 8);
  if (host.depth > host.deepest) host.deepest = host.depth;
  char *block = quarry_alloc(lender->heap, host.nested_size);
  if (block) memset(block, 0, host.nested_size);
  quarry_free(lender->heap, block);
  host.depth--;
}

TEST_EACH(a_put_pages_that_allocates_comes_to_an_end, size, 64, PAGE, 12 * PAGE, 20 * PAGE,
          2 * LARGE) {
  for (unsigned refuses = 0; refuses <= 100; refuses += 100) {
    quarry_t *heap = start();
    host.nested_size = size;
    host.lender.on_put = allocate_too;
    host.lender.refuses = refuses;
    assert_int_equal(ask(ALLOC, 0) == NULL, refuses == 100);
    assert_int_not_equal(host.deepest, 0);
    quarry_release(heap, SIZE_MAX);
    assert_int_equal(quarry_stat(heap, QUARRY_BLOCKS_LIVE), refuses ? 1 : 2);
    test_audit(heap);
  }
}

TEST_EACH(a_host_of_single_pages_serves_all_that_fits_in_one, granule, 0, PAGE) {
  const size_t sizes[] = {8, 200, 1000, 3000, PAGE};
  struct lender lender = {.room = 64 * MIB, .longest = PAGE, .unmaps = true};
  quarry_t *heap = lender_start(&lender, FINE(.cpus = 2, .granule = granule));
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 72));
  for (size_t i = 0; i < COUNT(sizes); i++) {
    const struct test_blocks blocks = test_take(heap, sizes[i], 600);
    const struct test_blocks objects = test_take_objects(cache, 600);
    assert_int_equal(objects.count, 600);
    for (size_t j = 0; j < blocks.count; j++) memset(blocks.at[j], (int)j, sizes[i]);
    assert_null(quarry_alloc(heap, 20 * PAGE));
    for (size_t j = 0; j < blocks.count; j++) require(test_all_bytes(blocks.at[j], sizes[i], j));
    test_audit(heap);
    test_free_scattered(heap, blocks, 2, i);
    test_free_scattered(heap, objects, 2, i);
  }
  quarry_release(heap, SIZE_MAX);
  assert_in_range(lender.lent, 0, lender.most_lent / 4);
  test_audit_empty(heap);
}

/* ---- Large pieces ---- */

static bool is_inside(const char *block, const char *piece, size_t size) {
  return block >= piece && block < piece + size;
}

/* QUARRY_TRY sees the pool as it is, with no piece coming or going. */
static bool serves(quarry_t *heap, const char *piece, size_t piece_size, size_t size) {
  const struct test_blocks blocks = test_fill_with(heap, size, QUARRY_TRY);
  bool found = false;
  for (size_t i = 0; i < blocks.count; i++) found |= is_inside(blocks.at[i], piece, piece_size);
  test_free_all(heap, blocks);
  quarry_trim(heap);
  return found;
}

UNPADDED_TEST(a_piece_is_large_above_both_4_granules_and_32_kb) {
  const struct {
    size_t granule, size;
    bool is_large;
  } cases[] = {
      {PAGE, 5 * PAGE, false},       {PAGE, SLAB, false},          {PAGE, SLAB + PAGE, true},
      {GRANULE, 4 * GRANULE, false}, {GRANULE, 5 * GRANULE, true},
  };
  for (size_t i = 0; i < COUNT(cases); i++) {
    struct lender lender = {.room = 16 * MIB, .untouched = true};
    quarry_t *heap = lender_start(&lender, CONFIG(.granule = cases[i].granule));
    char *piece = quarry_alloc(heap, cases[i].size);
    assert_true(lender_has_lent(&lender, piece));
    quarry_free(heap, piece);
    quarry_trim(heap);
    assert_int_equal(serves(heap, piece, cases[i].size, 256), !cases[i].is_large);
    assert_int_equal(serves(heap, piece, cases[i].size, PAGE), !cases[i].is_large);
  }
}

TEST(a_large_piece_serves_blocks_of_at_least_half_its_size) {
  enum { PIECE = 10 * GRANULE };
  struct lender lender = {.room = 16 * MIB, .untouched = true};
  quarry_t *heap = lender_start(&lender, CONFIG(.granule = GRANULE));
  char *piece = quarry_alloc(heap, PIECE - 99);
  quarry_free(heap, piece);
  assert_true(serves(heap, piece, PIECE, PIECE / 2 - 99));
  assert_false(serves(heap, piece, PIECE, PIECE / 2 - PAGE - 99));
}

UNPADDED_TEST(a_large_piece_serves_no_second_block) {
  struct lender lender = {.room = 16 * MIB, .untouched = true};
  quarry_t *heap = lender_start(&lender, CONFIG(.granule = GRANULE));
  char *piece = quarry_alloc(heap, 9 * GRANULE);
  quarry_free(heap, quarry_split(heap, piece, PAGE));
  assert_false(serves(heap, piece, 9 * GRANULE, 6 * GRANULE));
  test_audit(heap);
}

TEST(the_tail_of_a_large_piece_serves_nothing_small) {
  struct lender lender = {.room = 16 * MIB, .untouched = true};
  quarry_t *heap = lender_start(&lender, CONFIG(.granule = GRANULE));
  char *piece = quarry_alloc(heap, 8 * GRANULE + PAGE);
  assert_false(serves(heap, piece, 9 * GRANULE, 64));
  assert_ptr_equal(quarry_realloc(heap, piece, REQUEST(.size = 9 * GRANULE - 99)), piece);
}

TEST_EACH(a_realloc_to_under_half_of_a_large_piece_moves_if_it_can, size, 100, 20 * PAGE,
          MIB / 2 - PAGE - 99, MIB / 2 - 99) {
  for (unsigned can = 0; can < 2; can++) {
    struct lender lender = {.room = 16 * MIB, .unmaps = true};
    quarry_t *heap = lender_start(&lender, CONFIG(.granule = GRANULE));
    char *old = quarry_alloc(heap, MIB - 99);
    test_garbage(old, MIB - 99);
    lender.refuses = can ? 0 : 100;
    if (!can) test_fill_with(heap, PAGE, QUARRY_TRY);
    char *block = quarry_realloc(heap, old, REQUEST(.size = size));
    assert_true(block && test_is_garbage(block, size));
    const bool moves = can && size + PAGE < MIB / 2;
    assert_int_equal(block != old, moves);
    quarry_release(heap, SIZE_MAX);
    assert_int_equal(lender_has_lent(&lender, old), !moves);
    test_audit(heap);
  }
}

TEST(a_request_passes_over_any_number_of_large_pieces) {
  struct lender lender = {.room = 256 * MIB, .untouched = true};
  quarry_t *heap = lender_start(&lender, CONFIG(.granule = GRANULE));
  const struct test_blocks large = test_take(heap, 8 * GRANULE + PAGE, 100);
  const struct test_blocks small = test_take(heap, 10 * PAGE, 20);
  for (size_t i = 0; i < large.count * small.count; i++)
    assert_false(is_inside(small.at[i % small.count], large.at[i / small.count], 9 * GRANULE));
  test_audit(heap);
}
