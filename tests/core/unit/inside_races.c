/* Sets the locks and the slabs' states as another CPU would in mid-call. */
#include "inside.h"

/* A remote freer that is slow to queue a slab may find its block collected already. */
UNPADDED_TEST(a_slab_queued_for_nothing_is_kept_until_collected) {
  set_scene();
  char *pages[2 * QR_MAX_HINTS];
  for (size_t i = 0; i < COUNT(pages); i++) pages[i] = quarry_alloc(s.heap, PAGE);
  quarry_trim(s.heap);
  char *base = (char *)((s.region->first_page + (s.full - s.region->slabs) * QR_SLAB_PAGES) * PAGE);
  for (char *block = base; block < base + SLAB; block += PAGE) quarry_free(s.heap, block);
  s.full->state |= QR_QUEUED;
  s.full->next_queued = NULL;
  s.cache->inbox = (qr_word)s.full;
  test_free_all(s.heap, (struct test_blocks){pages, COUNT(pages)}); /* pushes out its hints */
  assert_int_equal(s.full->state, (qr_word)s.cache | QR_QUEUED);
  test_audit(s.heap);
  quarry_trim(s.heap);
  assert_int_equal(s.full->state, 0);
  test_audit(s.heap);
}

enum { SPINS = 3 };
static struct {
  qr_word *word, step;
  unsigned spins;
} other;

static void let_go(void) {
  if (++other.spins == SPINS) *other.word += other.step;
}

/* Another CPU has added `held` to a word, and will add `step` after a few spins of ours. */
static void hold(qr_word *word, qr_word held, qr_word step) {
  *word += held;
  other.word = word, other.step = step, other.spins = 0;
  test_port.on_spin = let_go;
}

static void assert_waits(void (*call)(void)) {
  call();
  assert_int_equal(other.spins, SPINS);
  test_audit(s.heap);
}

static void alloc_small(void) { assert_non_null(quarry_alloc(s.heap, 16)); }
static void alloc_large(void) { assert_non_null(quarry_alloc(s.heap, 21 * PAGE)); }
static void alloc_too_much(void) { assert_null(quarry_alloc(s.heap, 4 * MIB)); }
static void free_small(void) { quarry_free(s.heap, s.small); }
static void free_large(void) { quarry_free(s.heap, s.large); }
static void shrink(void) {
  assert_non_null(quarry_realloc(s.heap, s.large, REQUEST(.size = SLAB)));
}
static void trim(void) { assert_int_not_equal(quarry_trim(s.heap), 0); }
static void check(void) { assert_int_equal(quarry_check(s.heap), QUARRY_OK); }
static void count(void) { assert_int_not_equal(quarry_stat(s.heap, QUARRY_BYTES_LIVE), 0); }
static void total(void) { assert_int_equal(quarry_stat(s.heap, QUARRY_BYTES_TOTAL), 4 * MIB); }
static void grow(void) { assert_int_equal(quarry_add_region(s.heap, test_memory(MIB), MIB), 0); }

static void alloc_elsewhere(void) {
  assert_non_null(alloc_on(s.heap, 1, 16));
  test_port.cpu = 0;
}

UNPADDED_TEST(calls_wait_for_a_thief_in_their_cache) {
  void (*const calls[])(void) = {alloc_small, alloc_large, free_small, free_large, shrink, trim};
  for (size_t i = 0; i < COUNT(calls); i++) {
    set_scene();
    hold(&s.cache->lock.turn, 1, 1);
    assert_waits(calls[i]);
  }
}

UNPADDED_TEST(calls_wait_for_the_pool_and_count_their_spins) {
  void (*const calls[])(void) = {alloc_elsewhere, alloc_large, free_large, shrink, trim,
                                 check,           count,       total,      grow};
  for (size_t i = 0; i < COUNT(calls); i++) {
    set_scene();
    hold(&s.heap->pool.turn, 1, 1);
    assert_waits(calls[i]);
    struct qr_counters counters;
    qr_inspect_counters(s.heap, &counters);
    assert_int_equal(counters.pool_spins, SPINS);
  }
}

/* The owner's flag means something only after the thief has taken the lock and fenced. */
static void leave_if_fenced(void) {
  assert_true(s.cache->lock.turn % 2 == 1 && test_port.fences > 0);
  assert_true(test_port.fenced_cpu == 0 || test_port.fenced_cpu == QUARRY_EVERY_CPU);
  let_go();
}

static void occupy_cpu_0(void) {
  test_port = (struct test_port){.cpu = 1, .on_failure = test_port.on_failure};
  if (test_fenced) {
    hold(&s.cache->busy, 1, -1);
    test_port.on_spin = leave_if_fenced;
  } else {
    hold(&s.cache->lock.turn, 1, 1);
  }
}

UNPADDED_TEST(thieves_wait_for_an_owner_in_its_cache) {
  void (*const calls[])(void) = {alloc_too_much, trim, check, count};
  for (size_t i = 0; i < COUNT(calls); i++) {
    set_scene();
    occupy_cpu_0();
    assert_waits(calls[i]);
  }
}

/* A call that only seizes never asks for its CPU's number, so it cannot know that it is the owner.
 */
TEST_IF(test_fenced && !test_padded, thieves_wait_for_the_only_cpu_too) {
  void (*const calls[])(void) = {trim, check, count};
  for (size_t i = 0; i < COUNT(calls); i++) {
    test_port.cpu = 0;
    s.heap = test_heap(MIB, 1);
    s.cache = &s.heap->caches[0];
    alloc_small();
    quarry_free(s.heap, quarry_alloc(s.heap, 3 * PAGE));
    occupy_cpu_0();
    assert_waits(calls[i]);
  }
}

/* With the pool dry and CPU 0 left in peace, only its spare slabs can serve CPU 1. */
UNPADDED_TEST(a_thief_takes_half_of_the_spare_slabs) {
  set_scene();
  const struct test_blocks blocks = test_fill(s.heap, PAGE);
  /* Some whole slabs, and then every second page until the stack is dropped. */
  for (size_t i = 0; s.cache->spare_count < 4; i += 1 + (i > 6 * SLAB / PAGE))
    quarry_free(s.heap, blocks.at[i]);
  const size_t spares = s.cache->spare_count;
  const struct qr_hint *top = s.cache->top[12];
  assert_true(s.heap->held == s.heap->pages && top->block);
  occupy_cpu_0();
  assert_waits(alloc_elsewhere);
  assert_int_equal(s.cache->spare_count, spares / 2);
  assert_ptr_equal(s.cache->top[12], top);
}

/* A collection that must wait for a pin is a moment at which another CPU can act. */
static void free_the_page_meanwhile(void) {
  if (other.spins == 0 && s.page) free_on(s.heap, 1, s.page);
  test_port.cpu = 0;
  let_go();
}

UNPADDED_TEST_EACH(a_spare_goes_before_a_slab_that_is_being_freed_into, still, false, true) {
  test_port.cpu = 0;
  s.heap = test_heap(MIB, 2);
  s.region = s.heap->regions[0];
  char *blocks[2][SLAB / 2048];
  for (size_t i = 0; i < 2 * COUNT(*blocks); i++)
    blocks[i / COUNT(*blocks)][i % COUNT(*blocks)] = quarry_alloc(s.heap, 2048);
  for (size_t i = 0; i < COUNT(*blocks); i++) free_on(s.heap, 1, blocks[0][i]);
  free_on(s.heap, 1, blocks[1][0]);
  s.page = still ? blocks[1][1] : NULL;
  hold(&header_of(blocks[0][0])->state, QR_PINNED, -QR_PINNED);
  test_port.on_spin = free_the_page_meanwhile;
  assert_non_null(alloc_on(s.heap, 0, 2048));
  assert_int_equal(other.spins, SPINS);
  assert_int_equal(header_of(blocks[0][0])->state != 0, still);
  test_audit(s.heap);
}

static void look_up(void) { assert_int_equal(test_size_of(s.heap, s.small), 16); }

UNPADDED_TEST(a_pinned_slab_is_waited_for) {
  set_scene();
  hold(&s.partial->state, QR_PINNED, -QR_PINNED);
  assert_waits(look_up);
  free_small();
  hold(&s.partial->state, QR_PINNED, -QR_PINNED);
  assert_waits(trim);
  assert_int_equal(s.partial->state, 0);
}

static void miss(void) { assert_false(quarry_lookup(s.heap, &s, &(struct quarry_block){0})); }

UNPADDED_TEST(a_miss_waits_for_a_region_that_is_being_put_in) {
  set_scene();
  hold(&s.heap->version, 1, -1);
  assert_waits(miss);
}
