/* Damages the bookkeeping, for quarry_check to find. */
#include "inside.h"

static qr_word *live_word(const struct qr_slab *slab, const void *block) {
  return (qr_word *)slab->live_origin + ((uintptr_t)block >> slab->shift) / QR_WORD_BITS;
}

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
