/* Promise 6, and the rest of what the core owes its port. The port itself fails any test in which
 * a state is restored out of turn, or the CPU's number is read with interrupts on. */
#include "lender.h"
#include "quarry_port.h"
#include "test.h"

static bool visit(void *context, const struct quarry_block *block) { return context != block; }
static void discard(void *context, const char *text) { assert_ptr_not_equal(context, text); }

static void construct(void *heap, void *object) {
  require(*(void **)object = quarry_alloc(heap, 40));
}

static void destruct(void *heap, void *object) { quarry_free(heap, *(void **)object); }

static void split_and_use_hooks(quarry_t *heap) {
  const struct quarry_request request = {.size = 3 * PAGE,
                                         .flags = QUARRY_URGENT | QUARRY_NO_DRAIN};
  char *block = quarry_alloc_with(heap, &request);
  assert_null(quarry_split(heap, block + PAGE, PAGE));
  assert_ptr_equal(quarry_split(heap, block, PAGE), block + PAGE);
  quarry_free(heap, block);
  quarry_free(heap, block + PAGE);
  quarry_reset_least_free(heap);
  quarry_cache_t *cache =
      test_cache(heap, CACHE(.size = 2000, .below = UINTPTR_MAX, .context = heap,
                             .construct = construct, .destruct = destruct));
  quarry_cache_free(cache, quarry_cache_alloc(cache));
  quarry_release(heap, SIZE_MAX);
  assert_int_equal(quarry_cache_destroy(cache), QUARRY_OK);
}

/* Everything but walk, which needs a heap at rest; with successes, failures and faults. */
static void call_everything(quarry_t *heap) {
  const size_t sizes[] = {SAMPLE_SIZES};
  for (size_t i = 0; i < COUNT(sizes); i++) {
    char *block = quarry_alloc(heap, sizes[i]);
    assert_non_null(block);
    test_garbage(block, sizes[i]);
    assert_non_null(quarry_page_tag(heap, block));
    quarry_free(heap, block + 1);
    block = quarry_realloc(heap, block, REQUEST(.size = 2 * sizes[i], .align = 2 * PAGE));
    assert_true(test_size_of(heap, block) >= 2 * sizes[i] && test_is_garbage(block, sizes[i]));
    quarry_free(heap, block);
  }
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 200));
  void *objects[3] = {quarry_cache_alloc(cache)};
  assert_int_equal(quarry_cache_alloc_many(cache, objects + 1, 2, NULL), 2);
  assert_int_equal(quarry_cache_stat(cache, QUARRY_BLOCKS_LIVE), 3);
  quarry_cache_free_many(cache, objects, COUNT(objects));
  assert_int_equal(quarry_cache_destroy(cache), QUARRY_OK);
  assert_null(quarry_alloc_with(heap, REQUEST(.size = 8, .below = 1, .flags = QUARRY_RECLAIM)));
  assert_int_equal(quarry_add_region(heap, heap, MIB), QUARRY_OVERLAP);
  assert_int_equal(quarry_check(heap), QUARRY_OK);
  assert_int_not_equal(quarry_stat(heap, QUARRY_BYTES_FREE), 0);
  quarry_report(heap, discard, NULL);
  quarry_trim(heap);
}

static quarry_t *forgiving_heap(void) {
  static struct test_faults faults;
  return test_heap_with(2 * MIB, CONFIG(.cpus = 2, .page_tag_size = 4, .context = &faults,
                                        .on_fault = test_record_fault));
}

static void forbidden(void *context) { test_fail("an interrupt came in on heap %p", context); }

TEST(no_call_switches_interrupts_on) {
  quarry_t *heap = forgiving_heap();
  const uintptr_t state = quarry_port_irq_save();
  test_port.interrupt = forbidden;
  test_port.interrupt_context = heap;
  call_everything(heap);
  quarry_walk(heap, visit, NULL);
  assert_int_equal(quarry_add_region(heap, test_memory(MIB), MIB), QUARRY_OK);
  test_capacity(heap, 64);
  test_port.interrupt = NULL;
  quarry_port_irq_restore(state);
}

static unsigned interrupts;

static void handler(void *heap) {
  interrupts++;
  call_everything(heap);
}

/* With `moves`, the interrupted thread wakes on the other CPU each time. */
static void moving_handler(void *heap) {
  handler(heap);
  test_port.cpu ^= interrupts % 3 != 0;
}

TEST_EACH(any_call_may_interrupt_any_other, moves, false, true) {
  quarry_t *heap = forgiving_heap();
  const size_t pages = test_capacity(heap, PAGE);
  interrupts = 0;
  test_port.interrupt = moves ? moving_handler : handler;
  test_port.interrupt_context = heap;
  call_everything(heap);
  assert_int_equal(quarry_add_region(heap, test_memory(MIB), MIB), QUARRY_OK);
  test_port.interrupt = NULL;
  assert_true(interrupts >= 50);
  assert_true(test_capacity(heap, PAGE) > pages);
  test_audit_empty(heap);
}

static void on_low(void *lender, const struct quarry_request *request) {
  quarry_t *heap = ((struct lender *)lender)->heap;
  quarry_free(heap, quarry_alloc_with(heap, REQUEST(.size = request->size, .flags = QUARRY_TRY)));
}

/* The lender expects one state of interrupts, and here its hooks meet both. */
static void masked_handler(void *context) {
  struct lender *lender = context;
  lender->masked = 1;
  if (++interrupts % 3 == 0) split_and_use_hooks(lender->heap);
  test_port.cpu ^= interrupts % 5 == 0;
  lender->masked = 0;
}

TEST_ON_BOTH(every_option_works_in_a_handler_and_under_one) {
  struct lender lender = {.room = 4 * MIB};
  struct quarry_config config = {.cpus = 2, .wipe = true, .on_fault = test_record_fault};
  if (borrows) {
    config.granule = 16 * KIB;
  } else {
    config.reserve = 256 * KIB;
    config.low_water = SIZE_MAX;
    config.on_low = on_low;
  }
  quarry_t *heap = lender_start_either(&lender, borrows, &config);
  interrupts = 0;
  test_port.interrupt = masked_handler;
  test_port.interrupt_context = &lender;
  for (unsigned round = 0; round < 3; round++) split_and_use_hooks(heap);
  test_port.interrupt = NULL;
  assert_int_equal(lender.faults.count, 3 + interrupts / 3);
  assert_true(interrupts >= 50);
  test_audit_empty(heap);
}

TEST_IF(test_fenced && !test_padded, a_cpu_that_has_slept_since_the_last_drain_needs_no_fence) {
  quarry_t *heap = test_heap(8 * MIB, 2);
  free_on(heap, 1, alloc_on(heap, 1, 64));
  test_port.cpu = 0;
  quarry_trim(heap);
  assert_int_equal(test_port.fences, 1);
  quarry_trim(heap);
  assert_int_equal(test_port.fences, 1);
}

TEST_IF(test_fenced && !test_padded, local_work_needs_no_fence) {
  const size_t sizes[] = {SAMPLE_SIZES};
  quarry_t *heap = test_heap(8 * MIB, 2);
  char *blocks[200];
  for (size_t i = 0; i < COUNT(blocks); i++) blocks[i] = alloc_on(heap, 1, sizes[i % COUNT(sizes)]);
  test_free_all(heap, (struct test_blocks){blocks, COUNT(blocks)});
  assert_int_equal(test_port.fences, 0);
  test_port.cpu = 0;
  assert_int_not_equal(quarry_trim(heap), 0);
  assert_int_not_equal(test_port.fences, 0);
}

TEST_EACH_IF(!test_unique_cpus, without_a_macro_any_cpu_number_is_folded, cpus, 1, 3, 4) {
  const unsigned numbers[] = {0, 2, 3, 4, 7, 255, 256, 65536, 1u << 31, ~0u - 1, ~0u};
  const size_t sizes[] = {SAMPLE_SIZES};
  quarry_t *heap = test_heap(2 * MIB, cpus);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 200));
  for (size_t i = 0; i < COUNT(numbers) * COUNT(numbers); i++) {
    void *block = alloc_on(heap, numbers[i / COUNT(numbers)], sizes[i % COUNT(sizes)]);
    assert_non_null(block);
    void *object = quarry_cache_alloc(cache);
    free_on(heap, numbers[i % COUNT(numbers)], block);
    quarry_cache_free(cache, object);
  }
  assert_int_not_equal(test_capacity(heap, PAGE), 0);
  test_audit_empty(heap);
}

static void *victim;
static void alloc_small(void *heap) { quarry_alloc(heap, 8); }
static quarry_cache_t *victims_cache;
static void alloc_object(void *heap) { require(heap && quarry_cache_alloc(victims_cache)); }
static void free_victim(void *heap) { quarry_free(heap, victim); }
static void resize_victim(void *heap) { quarry_realloc(heap, victim, REQUEST(.size = 100)); }

static void *victim_object;

static void alloc_objects(void *heap) {
  require(heap && quarry_cache_alloc_many(victims_cache, (void *[2]){0}, 2, NULL));
}

static void free_object(void *heap) {
  require(heap);
  quarry_cache_free(victims_cache, victim_object);
}

static void free_objects(void *heap) {
  require(heap);
  quarry_cache_free_many(victims_cache, &victim_object, 1);
}

static void alloc_run(void *heap) { quarry_alloc(heap, 2 * PAGE); }

TEST_EACH_IF(test_unique_cpus, with_unique_cpus_a_cpu_number_out_of_range_panics, cpu, 3, 4, 65536,
             ~0u) {
  void (*const calls[])(void *heap) = {alloc_small, alloc_run,     alloc_object, alloc_objects,
                                       free_victim, resize_victim, free_object,  free_objects};
  for (size_t i = 0; i < COUNT(calls); i++) {
    quarry_t *heap = test_heap(MIB, 3);
    test_port.cpu = 0;
    victims_cache = test_cache(heap, CACHE(.size = 8));
    victim_object = quarry_cache_alloc_with(victims_cache, NULL);
    victim = alloc_on(heap, 2, 8);
    test_port.cpu = cpu;
    const char *message = test_catch(calls[i], heap);
    assert_non_null(message);
    assert_true(strstr(message, "panic: quarry: ") == message && strstr(message, "CPU"));
  }
}

TEST_EACH_IF(test_fenced && !test_padded, a_thread_with_no_cpu_number_fences_too, cpu, 2, ~0u) {
  quarry_t *heap = test_heap(8 * MIB, 2);
  for (unsigned i = 0; i < 2; i++) free_on(heap, i, alloc_on(heap, i, 64));
  test_port.cpu = cpu;
  quarry_trim(heap);
  assert_true(test_port.fences == 1 && test_port.fenced_cpu == QUARRY_EVERY_CPU);
}

static struct {
  unsigned countdown;
  quarry_cache_t *cache;
} rival;

static void create_a_cache(void *heap) {
  if (--rival.countdown == 0) rival.cache = test_cache(heap, CACHE(.size = 64));
}

TEST(caches_that_are_made_at_once_leave_no_page_behind) {
  for (unsigned moment = 1;; moment++) {
    quarry_t *heap = test_heap(MIB, 2);
    const uint64_t at_boot = quarry_stat(heap, QUARRY_POOL_FREE);
    rival.countdown = moment;
    rival.cache = NULL;
    test_port.interrupt = create_a_cache;
    test_port.interrupt_context = heap;
    quarry_cache_t *cache = test_cache(heap, CACHE(.size = 64));
    test_port.interrupt = NULL;
    assert_true(rival.cache || moment > 4);
    if (!rival.cache) return;
    assert_int_equal(quarry_cache_destroy(cache), QUARRY_OK);
    assert_int_equal(quarry_cache_destroy(rival.cache), QUARRY_OK);
    quarry_trim(heap);
    assert_int_equal(quarry_stat(heap, QUARRY_POOL_FREE), at_boot);
  }
}

TEST_IF(test_fenced && !test_padded, a_huge_block_that_the_pool_has_needs_no_fence) {
  quarry_t *heap = test_heap_at(test_reserve(64 * MIB), 64 * MIB, CONFIG(.cpus = 2));
  free_on(heap, 1, alloc_on(heap, 1, 64));
  test_port.cpu = 0;
  assert_non_null(quarry_alloc_with(heap, REQUEST(.size = 16 * MIB, .align = 16 * MIB)));
  assert_non_null(quarry_alloc(heap, 16 * MIB));
  assert_int_equal(test_port.fences, 0);
}
