/* Interrupt handlers in a heap that is short of memory. Each test runs its handler at every moment,
 * in turn, at which an interrupt could come into a thread's call. */
#include "lender.h"
#include "test.h"

enum { HEAP = 512 << 10, RESERVE_PAGES = 4, OBJECT = 3000, MADE = 0x6b };

static struct scene {
  struct lender lender;
  quarry_t *heap;
  quarry_cache_t *cache;
  uintptr_t below;
  void (*handler)(void);
  unsigned moments_to_go;
  size_t constructed, destructed_in_handler;
} scene;

static void count_down(void *context) {
  require(!context);
  if (scene.moments_to_go-- != 0) return;
  scene.lender.masked = 1;
  scene.handler();
  scene.lender.masked = 0;
}

/* A request that tries everything, and fails. Says whether it lasted until that moment. */
static bool interrupt_a_hopeless_request(unsigned moment, void (*handler)(void)) {
  scene.handler = handler;
  scene.moments_to_go = moment;
  test_port.interrupt = count_down;
  assert_null(quarry_alloc(scene.heap, HEAP / 2));
  test_port.interrupt = NULL;
  const bool has_run = scene.moments_to_go > moment;
  assert_true(has_run || moment > 4);
  return has_run;
}

static void take_the_reserve(void) {
  require(!quarry_alloc(scene.heap, PAGE));
  const struct quarry_request urgent = {.size = PAGE, .flags = QUARRY_URGENT | QUARRY_NO_DRAIN};
  for (unsigned i = 0; i < RESERVE_PAGES; i++) require(quarry_alloc_with(scene.heap, &urgent));
  require(!quarry_alloc_with(scene.heap, &urgent));
}

TEST(a_handler_gets_the_whole_reserve_of_a_full_heap) {
  for (unsigned moment = 0;; moment++) {
    scene = (struct scene){0};
    scene.heap = test_heap_with(HEAP, CONFIG(.cpus = 2, .reserve = RESERVE_PAGES * PAGE));
    test_fill(scene.heap, PAGE);
    if (!interrupt_a_hopeless_request(moment, take_the_reserve)) return;
    test_audit(scene.heap);
    test_release();
  }
}

static void construct(void *context, void *object) {
  require(context == &scene);
  memset(object, MADE, OBJECT);
  scene.constructed++;
}

static void destruct(void *context, void *object) {
  require(context == &scene && test_port.masked == scene.lender.masked);
  require(test_all_bytes(object, OBJECT, MADE));
  memset(object, ~MADE, OBJECT);
  scene.constructed--;
  scene.destructed_in_handler += test_port.masked;
}

/* The only free memory is the slabs of a low cache, with their objects constructed. */
static void fill_around_a_low_cache(bool borrows) {
  scene = (struct scene){.lender = {.room = HEAP, .packs = true}};
  scene.heap = lender_start_either(&scene.lender, borrows,
                                   CONFIG(.cpus = 2, .granule = 16 * KIB, .wipe = true));
  scene.below = (uintptr_t)scene.lender.arena + HEAP / 2;
  scene.cache =
      test_cache(scene.heap, CACHE(.size = OBJECT, .below = scene.below, .context = &scene,
                                   .construct = construct, .destruct = destruct));
  const struct test_blocks objects = test_take_objects(scene.cache, 20);
  assert_int_equal(objects.count, 20);
  while (quarry_alloc(scene.heap, PAGE)) continue;
  test_free_scattered(scene.heap, objects, 2, 1);
}

static void take_a_low_object_and_a_page(void) {
  char *object = quarry_cache_alloc(scene.cache);
  require(object && (uintptr_t)object + OBJECT <= scene.below);
  require(test_all_bytes(object, OBJECT, MADE));
  char *page = quarry_alloc(scene.heap, PAGE);
  require(page && !memchr(page, (unsigned char)~MADE, 1));
  quarry_free(scene.heap, page);
  quarry_cache_free(scene.cache, object);
}

TEST_ON_BOTH(a_handler_gets_the_slabs_that_its_thread_has_yet_to_give_up) {
  size_t destructed_in_handlers = 0;
  for (unsigned moment = 0;; moment++) {
    fill_around_a_low_cache(borrows);
    if (!interrupt_a_hopeless_request(moment, take_a_low_object_and_a_page)) break;
    destructed_in_handlers += scene.destructed_in_handler;
    assert_int_equal(quarry_cache_destroy(scene.cache), QUARRY_OK);
    assert_int_equal(scene.constructed, 0);
    test_audit(scene.heap);
    test_release();
  }
  assert_int_not_equal(destructed_in_handlers, 0);
}
