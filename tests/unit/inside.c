/* The only tests that know the layout of the bookkeeping. They damage it, for quarry_check to find,
 * and set its locks as another CPU would, for the other calls to wait on. */
#include "inspect.h"
#include "test.h"

#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-function"
#include "layout.h"
#pragma GCC diagnostic pop

/* A heap with one of everything. CPU 0 owns it all. */
static struct {
  quarry_t *heap;
  struct qr_region *region;
  struct qr_cache *cache;
  char *small, *page, *large;    /* live blocks */
  struct qr_slab *partial;       /* of `small`, with hints and its bitmaps in the slab */
  struct qr_slab *full, *queued; /* of pages; `page` is in the second */
} s;

static size_t page_index(const void *address) {
  return (uintptr_t)address / PAGE - s.region->first_page;
}

static struct qr_slab *header_of(const void *address) {
  return &s.region->slabs[page_index(address) / QR_SLAB_PAGES];
}

static void set_scene(void) {
  test_port.cpu = 0;
  s.heap = test_heap(4 * MIB, 2);
  s.region = s.heap->regions[0];
  s.cache = &s.heap->caches[0];
  s.partial = header_of(s.small = quarry_alloc(s.heap, 16));
  char *pages[32];
  for (size_t i = 0; i < COUNT(pages); i++) pages[i] = quarry_alloc(s.heap, PAGE);
  s.queued = header_of(s.page = pages[0]);
  s.full = header_of(pages[COUNT(pages) / 2]);
  s.large = quarry_alloc(s.heap, 21 * PAGE);
  quarry_free(s.heap, quarry_alloc(s.heap, 3 * PAGE));
  for (size_t size = 32; !s.cache->spares; size *= 2) quarry_alloc(s.heap, size);
  free_on(s.heap, 1, pages[1]);
  test_port.cpu = 0;
  assert_true(s.cache->inbox == (qr_word)s.queued && s.full != s.queued && !s.full->available);
  assert_true(s.cache->partial[4] == s.partial && s.cache->top[4]->block && s.cache->run_count);
  test_audit(s.heap);
}

static qr_word *live_word(const struct qr_slab *slab, const void *block) {
  return (qr_word *)slab->live_origin + ((uintptr_t)block >> slab->shift) / QR_WORD_BITS;
}

/* ---- Damage ---- */

/* Each bit of a field outside `spared` is flipped in turn. */
static void flip_bits(const char *name, void *field, size_t size, uint64_t spared) {
  unsigned char *bytes = field;
  for (size_t bit = 0; bit < 8 * size; bit++) {
    if (bit < 64 && spared >> bit & 1) continue;
    bytes[bit / 8] ^= 1 << bit % 8;
    if (quarry_check(s.heap) != QUARRY_CORRUPT) test_fail("bit %zu of %s is unchecked", bit, name);
    bytes[bit / 8] ^= 1 << bit % 8;
  }
  test_audit(s.heap);
}
#define FLIP_BUT(field, spared) flip_bits(#field, &(field), sizeof(__typeof__(field)), spared)
#define FLIP(field) FLIP_BUT(field, 0)

UNPADDED_TEST(check_finds_a_flipped_bit_in_a_slab) {
  set_scene();
  struct qr_slab *const slabs[] = {s.partial, s.full, s.queued, NULL};
  /* A full slab is on no list, so it would be as sound in the other CPU's hands. */
  const qr_word owners = (qr_word)s.cache ^ (qr_word)(s.cache + 1);
  for (size_t i = 0; slabs[i]; i++) {
    FLIP_BUT(slabs[i]->state, QR_PINNED | (slabs[i] == s.full ? owners : 0));
    FLIP(slabs[i]->live_origin);
    FLIP(slabs[i]->offset_mask);
    FLIP(slabs[i]->shift);
    FLIP(slabs[i]->available);
  }
  FLIP(s.full->cursor);
  FLIP(s.full->bitmaps[0]);
  FLIP(s.full->bitmaps[COUNT(s.full->bitmaps) / 2]);
  FLIP(*live_word(s.partial, s.small));
  FLIP(s.partial->next);
  FLIP(s.partial->back);
  FLIP(s.queued->next_queued);
}

UNPADDED_TEST(check_finds_a_flipped_bit_in_a_cache) {
  set_scene();
  FLIP(s.cache->top[4]);
  FLIP(s.cache->top[4]->live);
  /* With these it would be a sound hint for another free block. */
  FLIP_BUT(s.cache->top[4][-1].block, (QR_WORD_BITS - 1) << 4);
  FLIP(s.cache->top[1]->block);
  FLIP(s.cache->newest[4]);
  FLIP(s.cache->newest[1]);
  FLIP(s.cache->partial[4]);
  FLIP(s.cache->partial[1]);
  FLIP(s.cache->inbox);
  FLIP(s.cache->spares);
  FLIP(s.cache->spares->next);
  FLIP(s.cache->spares->state);
  FLIP(s.cache->spare_count);
  FLIP(s.cache->run_count);
  FLIP(s.cache->run_pages);
  FLIP(s.cache->runs[0]);
}

UNPADDED_TEST(check_finds_a_flipped_bit_in_the_pool) {
  set_scene();
  const struct qr_tree *tree = &s.region->tree;
  FLIP(s.heap->class_of[0]);
  FLIP(s.heap->class_of[PAGE]);
  FLIP(s.heap->held);
  FLIP(s.heap->ceiling_region);
  /* With these it could be another slab boundary of the region, which is sound if it is higher. */
  FLIP_BUT(s.heap->ceiling, 4 * MIB / PAGE - QR_SLAB_PAGES);
  FLIP(s.region->tree.stale_first);
  FLIP_BUT(s.region->tree.stale_end, 2 * (4 * MIB / PAGE / QR_WORD_BITS) - 1);
  FLIP(tree->leaves[0]);
  FLIP(tree->leaves[page_index(s.large) / QR_WORD_BITS]);
  for (unsigned level = 0; level <= tree->height; level++)
    FLIP(tree->levels[level][(tree->first_leaf >> level) % 2]);
  FLIP(s.region->runs[page_index(s.large)]);
  FLIP(s.region->runs[page_index(s.page) & -QR_SLAB_PAGES]);
  FLIP(s.region->runs[s.cache->runs[0].page - s.region->first_page]);
  FLIP_BUT(s.region->runs[0], ~2u); /* the bit that makes the start of a run */
  FLIP_BUT(s.region->runs[page_index(s.large) + 1], ~2u);
  FLIP(s.region->slabs[0].state);
}

/* A refresh of such a range would write outside the tree, and leave the heap damaged for good. */
UNPADDED_TEST(check_does_not_follow_a_damaged_stale_range) {
  quarry_t *heap = test_heap_at(test_reserve(2 * MIB) + MIB / 2, MIB, NULL);
  struct qr_tree *tree = &heap->regions[0]->tree;
  const size_t first = tree->first_leaf, end = tree->last_leaf + 1;
  const size_t ranges[][2] = {{first - 1, end}, {first, end + 1}, {end, end}};
  for (size_t i = 0; i < COUNT(ranges); i++) {
    test_audit(heap);
    tree->stale_first = ranges[i][0], tree->stale_end = ranges[i][1];
    assert_int_equal(quarry_check(heap), QUARRY_CORRUPT);
    assert_true(tree->stale_first == ranges[i][0] && tree->stale_end == ranges[i][1]);
    tree->stale_first = tree->stale_end = 0;
  }
}

/* Damage that keeps some count right, or that makes a list endless. */
static void repeat_a_hint(void) { s.cache->top[4][-1] = s.cache->top[4][0]; }
static void loop_the_inbox(void) { s.queued->next_queued = s.queued; }
static void loop_the_spares(void) { s.cache->spares->next = s.cache->spares; }
static void loop_the_partials(void) { s.partial->next = s.partial; }
static void lose_the_inbox(void) { s.cache->inbox = 0; }
static void lose_a_partial(void) { s.cache->partial[4] = NULL; }
static void lose_the_runs(void) { s.cache->run_count = s.cache->run_pages = 0; }
static void queue_an_unmarked_slab(void) { s.queued->next_queued = s.full; }
static void give_a_slab_away(void) { s.partial->state = (qr_word)&s.heap->caches[1]; }

static void lower_the_ceiling(void) { s.heap->ceiling = s.region->first_page + QR_SLAB_PAGES; }

static void raise_the_ceiling(void) { s.heap->ceiling = (s.region->end_page | 7) + 1; }

static void hint_at_a_live_block(void) {
  s.cache->top[4][-1] = (struct qr_hint){(uintptr_t)s.small, live_word(s.partial, s.small)};
}

static void list_a_full_slab(void) {
  s.cache->partial[12] = s.full;
  s.full->back = &s.cache->partial[12];
  s.full->next = NULL;
}

static void list_in_another_class(void) {
  s.cache->partial[1] = s.partial;
  s.partial->back = &s.cache->partial[1];
  s.cache->partial[4] = NULL;
}

static void keep_an_empty_slab(void) {
  list_a_full_slab();
  s.full->bitmaps[0] = 0;
  s.full->available = SLAB / PAGE;
}

static void cache_a_run_twice(void) {
  s.cache->runs[s.cache->run_count++] = s.cache->runs[0];
  s.cache->run_pages += s.cache->runs[0].pages;
}

static void (*const damages[])(void) = {
    repeat_a_hint,        loop_the_inbox,    loop_the_spares,       loop_the_partials,
    lose_the_inbox,       lose_a_partial,    lose_the_runs,         queue_an_unmarked_slab,
    give_a_slab_away,     list_a_full_slab,  list_in_another_class, keep_an_empty_slab,
    hint_at_a_live_block, cache_a_run_twice, lower_the_ceiling,     raise_the_ceiling};

static void check_damage(size_t i) {
  set_scene();
  damages[i]();
  assert_int_equal(quarry_check(s.heap), QUARRY_CORRUPT);
}

TEST_FAMILY(damage_tests) {
  for (size_t i = 0; i < COUNT(damages) && !test_padded; i++)
    test_add(check_damage, i, "check_finds_damage/%zu", i);
}

/* The bitmap of small blocks lies among them, where a neighbour's overflow can reach it. */
UNPADDED_TEST(an_overflow_into_a_bitmap_hands_out_no_live_block) {
  set_scene();
  char *base = s.small - (uintptr_t)s.small % SLAB;
  memset(live_word(s.partial, base), 0xff, SLAB / 16 / 8);
  assert_int_equal(quarry_check(s.heap), QUARRY_CORRUPT);
  for (size_t i = 0; i < SLAB / 16; i++) {
    char *block = quarry_alloc(s.heap, 16);
    assert_true(block && block != s.small);
  }
}

/* ---- What a race can leave behind ---- */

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

/* ---- Waiting ---- */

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
