/* get_pages and put_pages run the host's own code, which may call the heap. */
#include "lender.h"
#include "quarry_port.h"
#include "test.h"

static struct {
  struct lender lender;
  quarry_cache_t *cache;
  struct test_blocks hoard;
  unsigned depth, deepest;
} host;

static quarry_t *start(void (*on_get)(struct lender *, const struct quarry_request *)) {
  memset(&host, 0, sizeof host);
  host.lender = (struct lender){.room = 64 * MIB, .unmaps = true};
  quarry_t *heap = lender_start(&host.lender, CONFIG(.cpus = 2, .granule = 64 * KIB));
  host.cache = test_cache(heap, CACHE(.size = 700));
  host.hoard = test_take(heap, 700, 600);
  host.lender.on_get = on_get;
  return heap;
}

/* Each way of allocating has to borrow many times. */
static void grow_and_shrink(quarry_t *heap) {
  const size_t sizes[] = {64, 700, PAGE, 3 * PAGE, 40 * PAGE};
  const size_t asked = host.lender.asked;
  for (size_t i = 0; i < COUNT(sizes); i++) {
    const struct test_blocks blocks = test_take(heap, sizes[i], MIB / 2 / sizes[i]);
    for (size_t j = 0; j < blocks.count; j++) memset(blocks.at[j], j, sizes[i]);
    for (size_t j = 0; j < blocks.count; j++) require(test_all_bytes(blocks.at[j], sizes[i], j));
    test_free_all(heap, blocks);
    quarry_release(heap, SIZE_MAX);
  }
  void *objects[800];
  assert_int_equal(quarry_cache_alloc_many(host.cache, objects, 800, NULL), 800);
  quarry_cache_free_many(host.cache, objects, 800);
  quarry_release(heap, SIZE_MAX);
  assert_true(host.lender.asked > asked + 10 && host.lender.returned > 10);
  host.lender.on_get = NULL;
  host.lender.on_put = NULL;
  test_free_all(heap, host.hoard);
  test_audit_empty(heap);
}

static void look(struct lender *lender) {
  test_unlocked(lender->heap);
  test_audit(lender->heap);
}

static void look_first(struct lender *lender, const struct quarry_request *request) {
  require(request->size > 0);
  look(lender);
}

TEST_EACH(the_hooks_run_with_no_lock_and_the_callers_interrupts, masked, false, true) {
  quarry_t *heap = start(look_first);
  host.lender.on_put = look;
  host.lender.masked = masked;
  const uintptr_t state = masked ? quarry_port_irq_save() : 0;
  grow_and_shrink(heap);
  if (masked) quarry_port_irq_restore(state);
}

/* As a shrinker does. */
static void shrink(struct lender *lender, const struct quarry_request *request) {
  quarry_t *heap = lender->heap;
  for (unsigned i = 0; i < 30 && host.hoard.count; i++)
    quarry_free(heap, host.hoard.at[--host.hoard.count]);
  quarry_free(heap, quarry_alloc_with(heap, REQUEST(.size = request->size, .flags = QUARRY_TRY)));
  quarry_cache_trim(host.cache);
  quarry_trim(heap);
  quarry_release(heap, SIZE_MAX);
}

TEST(get_pages_may_free_trim_and_release) { grow_and_shrink(start(shrink)); }

static void allocate_too(struct lender *lender, const struct quarry_request *request) {
  if (host.depth == 3) return;
  if (++host.depth > host.deepest) host.deepest = host.depth;
  quarry_cache_t *cache = test_cache(lender->heap, CACHE(.size = 96));
  void *blocks[] = {quarry_alloc(lender->heap, request->size), quarry_cache_alloc(host.cache),
                    quarry_cache_alloc(cache)};
  require(blocks[0] && blocks[1] && blocks[2]);
  test_free_all(lender->heap, (struct test_blocks){(char **)blocks, COUNT(blocks)});
  require(quarry_cache_destroy(cache) == QUARRY_OK);
  host.depth--;
}

TEST(get_pages_may_allocate_and_be_entered_again) {
  quarry_t *heap = start(allocate_too);
  test_free_all(heap, test_take(heap, 40 * PAGE, 10));
  grow_and_shrink(heap);
  assert_int_equal(host.deepest, 3);
}

/* A thread that sleeps in the hook may wake on another CPU. */
static void move(struct lender *lender, const struct quarry_request *request) {
  require(lender && request);
  test_port.cpu ^= 1;
}

TEST(get_pages_may_return_on_another_cpu) { grow_and_shrink(start(move)); }

static void use_the_heap(struct lender *lender) {
  if (host.depth++ == 0) {
    quarry_free(lender->heap,
                quarry_alloc_with(lender->heap, REQUEST(.size = 700, .flags = QUARRY_TRY)));
    quarry_release(lender->heap, 1);
  }
  host.depth--;
}

TEST(put_pages_may_allocate_and_release) {
  quarry_t *heap = start(NULL);
  host.lender.on_put = use_the_heap;
  grow_and_shrink(heap);
}

TEST(a_cache_is_made_on_borrowed_pages) {
  quarry_t *heap = start(NULL);
  host.lender.refuses = 100;
  test_fill(heap, PAGE);
  quarry_cache_t *cache;
  while (quarry_cache_create(heap, &cache, CACHE(.size = 8)) == QUARRY_OK) continue;
  host.lender.refuses = 0;
  assert_true(lender_has_lent(&host.lender, test_cache(heap, CACHE(.size = 8))));
  test_audit(heap);
}

static void *get_misaligned(void *context, size_t size, size_t align,
                            const struct quarry_request *request) {
  require(!context && request);
  return test_memory(size + align) + align / 2;
}

static void put_nowhere(void *context, void *base, size_t size) {
  test_fail("put_pages was called: %p, %p, %zu", context, base, size);
}

static void borrow(void *heap) { quarry_alloc(heap, MIB); }

TEST(a_misaligned_piece_is_named) {
  quarry_t *heap =
      test_heap_with(MIB, CONFIG(.get_pages = get_misaligned, .put_pages = put_nowhere));
  const char *message = test_catch(borrow, heap);
  assert_true(message && strstr(message, "panic: quarry: get_pages") && strstr(message, "align"));
}

TEST(a_vast_granule_does_not_wrap) {
  struct lender lender = {.room = 16 * MIB};
  assert_non_null(quarry_alloc(lender_start(&lender, CONFIG(.granule = SIZE_MAX / 2 + 1)), MIB));
  assert_in_range(lender.lent, MIB, 2 * MIB);
}

/* The older pieces are full of free runs that are long enough, but misaligned. */
UNPADDED_TEST_EACH(one_piece_is_enough_for_an_aligned_request, size, PAGE, 16 * PAGE) {
  struct lender lender = {.room = 512 * MIB, .untouched = true};
  quarry_t *heap = lender_start(&lender, CONFIG(.granule = 256 * KIB));
  for (unsigned i = 0; i < 150; i++) {
    const size_t asked = lender.asked;
    assert_non_null(quarry_alloc_with(heap, REQUEST(.size = size, .align = MIB)));
    assert_in_range(lender.asked - asked, 0, 2);
  }
}

UNPADDED_TEST(a_large_piece_whose_records_were_refused_goes_back) {
  struct lender lender = {.room = GIB, .untouched = true, .budget = 64 * MIB + 128 * KIB};
  quarry_t *heap = lender_start(&lender, CONFIG(.granule = 256 * KIB));
  assert_null(quarry_alloc(heap, 64 * MIB));
  assert_true(lender.most_lent >= 64 * MIB);
  assert_in_range(lender.lent, 0, 128 * KIB);
  quarry_free(heap, test_take(heap, 100 * KIB, 1).at[0]);
  quarry_release(heap, SIZE_MAX);
  assert_in_range(lender.lent, 0, 256 * KIB);
  test_audit_empty(heap);
}

static struct {
  const char *piece; /* the first that the host lends in a call */
  const void *tag;
} watched;

static void watch_a_tag(void *context) {
  const struct lender *lender = context;
  if (!watched.piece) watched.piece = lender->newest;
  const void *tag = watched.piece ? quarry_page_tag(lender->heap, watched.piece) : NULL;
  require(!watched.tag || tag == watched.tag);
  watched.tag = tag;
}

/* Lookups take no lock, so a piece that one has seen must not be taken back half made. */
UNPADDED_TEST(an_allocation_takes_back_no_record_that_a_lookup_could_see) {
  struct lender lender = {.room = GIB, .untouched = true};
  quarry_t *heap = lender_start(&lender, CONFIG(.page_tag_size = 4, .granule = PAGE));
  test_port.interrupt = watch_a_tag;
  test_port.interrupt_context = &lender;
  for (size_t pages = 75; pages < 275; pages++) {
    watched.tag = watched.piece = lender.newest = NULL;
    assert_non_null(quarry_alloc(heap, pages * PAGE));
    assert_non_null(watched.tag);
  }
  test_port.interrupt = NULL;
}
