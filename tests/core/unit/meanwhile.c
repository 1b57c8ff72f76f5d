/* A slow path is several masked stretches. These tests call the heap between two of them, as an
 * interrupt handler or another CPU could. */
#include "lender.h"
#include "test.h"

static struct scene {
  quarry_t *heap;
  quarry_cache_t *cache;
  struct lender lender;
  size_t turns, chosen_turn;
  void *snatched;
} scene;

static void do_nothing(void *context, void *object) {
  (void)context;
  (void)object;
}

static void use_the_cache(void *context) {
  (void)context;
  scene.turns++;
  require(scene.turns < 100000);
  quarry_cache_free(scene.cache, quarry_cache_alloc(scene.cache));
}

/* Each drain leaves the cache an empty slab, which is in use again before it can be reaped. */
TEST_EACH(a_request_that_must_fail_ends_while_a_cache_is_in_use, destructs, false, true) {
  scene = (struct scene){.heap = test_heap(4 * MIB, 1)};
  scene.cache = test_cache(scene.heap, CACHE(.size = 512, .construct = do_nothing,
                                             .destruct = destructs ? do_nothing : NULL));
  assert_non_null(quarry_alloc(scene.heap, 2 * MIB + 99));
  test_port.interrupt = use_the_cache;
  assert_null(quarry_alloc(scene.heap, 2 * MIB + 99));
  test_port.interrupt = NULL;
  test_audit(scene.heap);
}

/* So full a heap parks nothing. Each free empties a slab, so there is always one more to reap. */
UNPADDED_TEST(a_request_that_must_fail_ends_while_slabs_keep_falling_empty) {
  scene = (struct scene){.heap = test_heap(MIB, 1)};
  scene.cache = test_cache(scene.heap, CACHE(.size = 512, .construct = do_nothing));
  const struct test_blocks pages = test_fill(scene.heap, PAGE);
  test_free_all(scene.heap, (struct test_blocks){pages.at, 3});
  test_port.interrupt = use_the_cache;
  assert_null(quarry_alloc(scene.heap, 16 * PAGE));
  test_port.interrupt = NULL;
  test_audit(scene.heap);
}

static void take_a_page_once(void *context) {
  (void)context;
  scene.turns++;
  if (scene.turns != scene.chosen_turn) return;
  void *page = quarry_alloc(scene.heap, PAGE - 99);
  require(page);
  quarry_free(scene.heap, page);
}

UNPADDED_TEST_EACH(a_trim_does_not_hide_the_slabs_that_it_has_yet_to_give_up, turn, 2, 3, 4, 5, 6) {
  scene = (struct scene){.heap = test_heap(MIB, 1), .chosen_turn = turn};
  scene.cache = test_cache(scene.heap, CACHE(.size = 512, .construct = do_nothing));
  const struct test_blocks objects = test_take_objects(scene.cache, MIB / 512);
  test_fill(scene.heap, PAGE);
  test_free_all(scene.heap, objects);
  test_port.interrupt = take_a_page_once;
  quarry_cache_trim(scene.cache);
  test_port.interrupt = NULL;
  assert_true(scene.turns >= turn);
  assert_int_equal(quarry_cache_stat(scene.cache, QUARRY_BYTES_TOTAL), 0);
}

static void destroy_the_cache_once(void *context) {
  (void)context;
  scene.turns++;
  if (scene.turns == scene.chosen_turn) require(quarry_cache_destroy(scene.cache) == QUARRY_OK);
}

TEST(a_cache_with_no_destructor_is_not_busy_while_its_slab_is_wiped) {
  size_t turn = 0;
  do {
    turn++;
    scene = (struct scene){.heap = test_heap_with(MIB, CONFIG(.wipe = true)), .chosen_turn = turn};
    scene.cache = test_cache(scene.heap, CACHE(.size = 512, .construct = do_nothing));
    quarry_cache_free(scene.cache, quarry_cache_alloc(scene.cache));
    test_port.interrupt = destroy_the_cache_once;
    quarry_trim(scene.heap);
    test_port.interrupt = NULL;
    test_audit_empty(scene.heap);
  } while (scene.turns >= turn);
}

static void release_once_the_host_has_refused(void *context) {
  (void)context;
  if (scene.lender.refused < 2 || scene.turns) return;
  scene.turns++;
  scene.lender.masked++;
  quarry_release(scene.heap, SIZE_MAX);
  scene.lender.masked--;
}

UNPADDED_TEST(the_host_is_asked_again_if_another_call_has_repaid_it) {
  scene = (struct scene){.lender = {.room = 16 * MIB, .budget = 4 * MIB}};
  scene.heap = lender_start(&scene.lender, CONFIG(.cpus = 2));
  /* Parked pages pin every piece. */
  const struct test_blocks pages = test_take(scene.heap, PAGE, 800);
  test_free_scattered(scene.heap, pages, 2, 1);
  test_port.interrupt = release_once_the_host_has_refused;
  assert_non_null(quarry_alloc(scene.heap, 3 * MIB));
  test_port.interrupt = NULL;
  assert_int_equal(scene.turns, 1);
}

/* It takes each piece that the host lends, and gives it back once the host has refused another. */
static void snatch_each_piece(void *context) {
  (void)context;
  if (!scene.snatched) {
    scene.snatched = quarry_alloc_with(scene.heap, REQUEST(.size = 3 * MIB, .flags = QUARRY_TRY));
    scene.lender.refused = 0;
  } else if (scene.lender.refused >= 2) {
    scene.turns++;
    require(scene.turns < 100);
    quarry_free(scene.heap, scene.snatched);
    scene.snatched = NULL;
    scene.lender.masked++;
    quarry_release(scene.heap, SIZE_MAX);
    scene.lender.masked--;
  }
}

UNPADDED_TEST(repayments_do_not_keep_a_request_asking_for_ever) {
  scene = (struct scene){.lender = {.room = 16 * MIB, .budget = 4 * MIB, .untouched = true}};
  scene.heap = lender_start(&scene.lender, CONFIG(.cpus = 1));
  test_port.interrupt = snatch_each_piece;
  assert_null(quarry_alloc(scene.heap, 3 * MIB));
  test_port.interrupt = NULL;
  assert_int_equal(scene.turns, 2);
  test_audit(scene.heap);
}

/* In a checked build, only a request that goes as far as a drain empties the quarantine. */
TEST(a_freed_large_piece_goes_back_before_a_larger_request_fails) {
  struct lender lender = {.room = 64 * MIB, .budget = 16 * MIB, .untouched = true};
  quarry_t *heap = lender_start(&lender, CONFIG(.cpus = 1));
  quarry_free(heap, quarry_alloc(heap, 8 * MIB + 99));
  assert_non_null(quarry_alloc(heap, 12 * MIB + 99));
}

enum { GRANULE = 64 << 10, ROOM_CPUS = 32, ROOM = ROOM_CPUS * (16 << 10) };

/* The first request to the host is for the block, and a second one is for bookkeeping. */
static void borrow_a_piece(void) {
  scene.chosen_turn = scene.lender.asked + 1;
  require(quarry_alloc(scene.heap, GRANULE - 99));
}

static void borrow_during_bookkeeping(struct lender *lender, const struct quarry_request *request) {
  (void)request;
  if (lender->asked != scene.chosen_turn || scene.turns == 8) return;
  scene.turns++;
  borrow_a_piece();
}

/* Room for magazines never goes back. */
TEST(calls_that_borrow_at_once_do_not_each_add_room) {
  scene = (struct scene){.lender = {.room = 64 * MIB, .packs = true}};
  scene.heap = lender_start(&scene.lender, CONFIG(.cpus = ROOM_CPUS, .granule = GRANULE));
  borrow_a_piece(); /* and an arena for the records of the next */
  scene.lender.on_get = borrow_during_bookkeeping;
  borrow_a_piece();
  assert_true(scene.turns > 0);
  assert_in_range(quarry_stat(scene.heap, QUARRY_BYTES_OVERHEAD), ROOM, 3 * ROOM);
}
