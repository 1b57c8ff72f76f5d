/* Sets the locks, pins and magazines as another CPU would in mid-call. */
#include "inside.h"

#include <sys/mman.h>

enum { SPINS = 3 };
static struct {
  uint32_t *word, step;
  unsigned spins;
} other;

static void let_go(void) {
  if (++other.spins == SPINS) *other.word += other.step;
}

/* Another CPU has added `held` to a word, and will add `step` after a few spins of ours. */
static void hold(void *word, uint32_t held, uint32_t step) {
  other.word = word;
  other.step = step;
  other.spins = 0;
  *other.word += held;
  test_port.on_spin = let_go;
}

static void assert_waits(void (*call)(void)) {
  call();
  assert_int_equal(other.spins, SPINS);
  test_audit(s.heap);
}

static void alloc_small(void) { assert_non_null(quarry_alloc(s.heap, SMALL)); }
static void alloc_many(void) { test_take(s.heap, SMALL, 1200); }
static void alloc_large(void) { assert_non_null(quarry_alloc(s.heap, 21 * PAGE)); }
static void alloc_object(void) { assert_non_null(quarry_cache_alloc(s.stable)); }
static void free_small(void) { quarry_free(s.heap, s.small); }
static void free_large(void) { quarry_free(s.heap, s.large); }
static void free_object(void) { quarry_cache_free(s.cache, s.object); }
static void reuse_object(void) { assert_non_null(quarry_cache_alloc(s.cache)); }
static void shrink(void) {
  assert_non_null(quarry_realloc(s.heap, s.large, REQUEST(.size = SLAB)));
}
static void trim(void) { assert_int_not_equal(quarry_trim(s.heap), 0); }
static void trim_cache(void) { assert_int_not_equal(quarry_cache_trim(s.stable), 0); }
static void destroy(void) { assert_int_equal(quarry_cache_destroy(s.stable), QUARRY_OK); }
static void create(void) { test_cache(s.heap, CACHE(.size = 8)); }
static void check(void) { assert_int_equal(quarry_check(s.heap), QUARRY_OK); }
static void count_live(void) { assert_int_not_equal(quarry_stat(s.heap, QUARRY_BYTES_LIVE), 0); }
static void count_free(void) { assert_int_not_equal(quarry_stat(s.heap, QUARRY_BYTES_FREE), 0); }
static void total(void) { assert_int_not_equal(quarry_stat(s.heap, QUARRY_BYTES_TOTAL), 0); }
static void grow(void) { assert_int_equal(quarry_add_region(s.heap, test_memory(MIB), MIB), 0); }
static void release(void) { quarry_release(s.heap, SIZE_MAX); }

static void alloc_too_much(void) {
  s.lender.refuses = 100;
  assert_null(quarry_alloc(s.heap, 200 * PAGE));
}

#define EACH_CALL(call, ...)                                                                       \
  for (void (*const *call)(void) = (void (*const[])(void)){__VA_ARGS__, NULL}; *call; call++)

INSIDE_TEST(slow_paths_wait_for_a_thief_in_their_cpu) {
  EACH_CALL(call, alloc_many, alloc_large, alloc_object, free_large, shrink, trim) {
    set_scene();
    hold(&s.heap->cpus[0].lock.turn, 1, 1);
    assert_waits(*call);
    assert_int_equal(test_counters(s.heap).cache_spins, SPINS);
  }
}

INSIDE_TEST(fast_paths_wait_only_if_callers_may_share_a_cpu) {
  EACH_CALL(call, alloc_small, free_small, free_object, reuse_object) {
    set_scene();
    alloc_small();
    quarry_cache_free(s.cache, quarry_cache_alloc(s.cache));
    hold(&s.heap->cpus[0].lock.turn, 1, 1);
    (*call)();
    assert_int_equal(other.spins, test_unique_cpus ? 0 : SPINS);
  }
}

INSIDE_TEST(thieves_wait_for_an_owner_on_a_slow_path) {
  EACH_CALL(call, alloc_too_much, trim, trim_cache, destroy, release, check, count_free) {
    set_scene();
    hold(&s.heap->cpus[1].lock.turn, 1, 1);
    assert_waits(*call);
  }
}

INSIDE_TEST(calls_wait_for_a_class) {
  EACH_CALL(call, alloc_many, trim) {
    set_scene();
    hold(&s.stack->cls->lock.turn, 1, 1);
    assert_waits(*call);
  }
}

INSIDE_TEST(calls_wait_for_the_pool_and_count_their_spins) {
  EACH_CALL(call, alloc_large, free_large, shrink, trim, trim_cache, create, destroy, check,
            count_live, total, grow, release) {
    set_scene();
    hold(&s.heap->pool.lock.turn, 1, 1);
    assert_waits(*call);
    assert_int_equal(test_counters(s.heap).pool_spins, SPINS);
  }
}

/* Or the survey would take the unfair lock again and again, and the other CPU would never get in.
 */
INSIDE_TEST(a_survey_gives_way_to_a_cpu_that_is_waiting) {
  EACH_CALL(call, count_live, check) {
    set_scene();
    hold(&s.heap->pool.lock.wanted, 1, -1);
    assert_waits(*call);
  }
}

/* An owner that has lowered its top has the block, if it then saw the magazine open. */
INSIDE_TEST(a_thief_leaves_the_block_that_an_owner_is_popping) {
  set_scene();
  alloc_small();
  s.stack->top -= QR_ENTRY;
  const struct qr_entry popped = *(struct qr_entry *)s.stack->top;
  test_port.cpu = 1;
  test_port.fences = 0;
  check();
  trim();
  assert_true(!test_fenced || (test_port.fences && test_port.fenced_cpu == 0));
  const struct test_blocks blocks = test_take(s.heap, SMALL, 2000);
  for (size_t i = 0; i < blocks.count; i++) assert_ptr_not_equal(blocks.at[i], popped.block);
  *popped.mark = qr_live_mark(0);
  test_audit(s.heap);
}

/* If it saw the magazine closed, it puts its top back, and the block must not be lost. */
INSIDE_TEST(a_pop_that_is_undone_after_a_theft_loses_nothing) {
  set_scene();
  test_port.cpu = 1;
  s.stack->top -= QR_ENTRY;
  trim();
  s.stack->top += QR_ENTRY;
  test_audit(s.heap);
  test_port.cpu = 0;
  alloc_many();
  test_audit(s.heap);
}

static void look_up(void) { assert_int_equal(test_size_of(s.heap, s.small), SMALL); }

INSIDE_TEST(a_pinned_slab_is_waited_for) {
  set_scene();
  hold(&descriptor_of(s.small)->state, QR_PINNED, -QR_PINNED);
  assert_waits(look_up);
  hold(&descriptor_of((void *)s.stable->empty->base)->state, QR_PINNED, -QR_PINNED);
  assert_waits(trim_cache);
}

INSIDE_TEST(a_descriptor_that_is_changing_is_waited_for) {
  set_scene();
  uint32_t *state = &descriptor_of(s.small)->state;
  const uint32_t kind = *state & QR_KIND;
  hold(state, -kind, kind);
  assert_waits(look_up);
}

/* A flush must not hand the page to the pool while a lookup is reading the header through it. */
INSIDE_TEST(a_slab_waits_for_a_pin_before_it_gives_up_a_page) {
  set_scene();
  char *page = (char *)s.holed->base + 2 * PAGE;
  struct quarry_block found;
  for (char *at = page; at < page + PAGE + SMALL; at += SMALL)
    if (quarry_lookup(s.heap, at, &found)) quarry_free(s.heap, found.base);
  assert_false(qr_is_hole(s.holed, 2));
  hold(&descriptor_of(page)->state, QR_PINNED, -QR_PINNED);
  assert_waits(trim);
  assert_true(qr_is_hole(s.holed, 2));
}

/* ---- What readers with no lock may be following ---- */

static void *get_low_pages(void *context, size_t size, size_t align,
                           const struct quarry_request *request) {
  char **end = context;
  require(request && align == PAGE);
  return *end -= size;
}

static void put_low_pages(void *context, void *base, size_t size) {
  require(context && base);
  test_garbage(base, size);
}

/* quarry_free(heap, NULL) searches the index for page 0, and may run beside quarry_release. */
INSIDE_TEST(a_release_keeps_the_tables_on_the_way_to_null) {
  char *low = mmap((void *)MIB, 2 * MIB, PROT_READ | PROT_WRITE,
                   MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0);
  assert_ptr_equal(low, MIB);
  char *end = low + 2 * MIB;
  quarry_t *heap = test_heap_with(
      64 * KIB, CONFIG(.context = &end, .get_pages = get_low_pages, .put_pages = put_low_pages));
  quarry_free(heap, quarry_alloc(heap, 100 * KIB));
  void *table = qr_table_at(&heap->pool.index, QR_UPPER, 0);
  assert_non_null(table);
  assert_int_not_equal(quarry_release(heap, SIZE_MAX), 0);
  const bool kept = qr_table_at(&heap->pool.index, QR_UPPER, 0) == table;
  test_audit_empty(heap);
  munmap(low, 2 * MIB);
  assert_true(kept);
}
