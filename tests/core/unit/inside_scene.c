#include "inside.h"

struct scene s;

struct qr_span *span_of(const void *address) {
  struct qr_span *span = qr_span_of(&s.heap->pool, (uintptr_t)address);
  require(span);
  return span;
}

struct qr_page *descriptor_of(const void *address) {
  return qr_descriptor(span_of(address), (uintptr_t)address / PAGE);
}

struct qr_slab *slab_of(const void *block) {
  return qr_slab_of(descriptor_of(block)->link);
}

static void do_nothing(void *context) { require(!context); }

static struct qr_magazine *magazine_for(unsigned cpu, size_t size) {
  return qr_magazine_at(&s.heap->cpus[cpu], s.heap->class_of[size]);
}

static void use_caches(void) {
  s.cache = test_cache(s.heap, CACHE(.name = "cache", .size = 5 * PAGE / 2));
  s.stable = test_cache(s.heap, CACHE(.size = 1000, .quiesce = do_nothing));
  s.object = quarry_cache_alloc(s.cache);
  test_free_all(s.heap, test_take_objects(s.stable, 20));
}

/* A drain puts the partial slabs on the class's list; those that a CPU then uses, it keeps. */
static void use_small_blocks(void) {
  const struct test_blocks blocks = test_take(s.heap, SMALL, 1500);
  s.full = slab_of(s.small = blocks.at[0]);
  for (size_t i = 0; i < blocks.count; i++)
    if (i % 2 && slab_of(blocks.at[i]) != s.full) quarry_free(s.heap, blocks.at[i]);
  test_free_all(s.heap, test_take(s.heap, 256, 3));
  quarry_trim(s.heap);
  const struct test_blocks again = test_take(s.heap, SMALL, 12);
  while (!magazine_for(0, SMALL)->kept) require(quarry_alloc(s.heap, SMALL));
  for (size_t i = 0; i < 6; i++) free_on(s.heap, i % 2, again.at[i]);
  test_port.cpu = 0;
  s.stack = magazine_for(0, SMALL), s.outbox = magazine_for(1, SMALL),
  s.robbed = magazine_for(0, 256);
  s.kept = s.stack->kept, s.listed = s.stack->cls->partial;
}

/* The host has a piece that is longer than a granule, and nothing for its records. */
static void strand_a_piece(void) {
  s.lender.budget = 9 * PAGE;
  assert_null(quarry_alloc(s.heap, 9 * PAGE));
  s.lender.budget = 0;
  assert_non_null(s.heap->pool.stranded.root);
}

void set_scene(void) {
  test_port.cpu = 0;
  s = (struct scene){.lender.room = 16 * MIB};
  s.heap = lender_start(&s.lender, FINE(.cpus = 2, .page_tag_size = 2, .granule = 32 * KIB));
  strand_a_piece();
  char *memory = test_memory(MIB);
  for (size_t i = 0; i < 2; i++)
    assert_int_equal(quarry_add_region(s.heap, memory + i * MIB / 2, MIB / 2), QUARRY_OK);
  s.large = quarry_alloc(s.heap, 21 * PAGE);
  s.borrowed = quarry_alloc(s.heap, 130 * PAGE);
  use_caches();
  use_small_blocks();
  s.page = quarry_alloc(s.heap, PAGE);
  s.run = quarry_alloc(s.heap, 3 * PAGE);
  quarry_free(s.heap, quarry_alloc(s.heap, PAGE));
  quarry_free(s.heap, quarry_alloc(s.heap, 3 * PAGE));
  assert_true(s.kept && s.listed && s.listed->next && !s.full->stock);
  assert_true(qr_stack_end(s.stack) > 1 && s.outbox->out_top > 1 && s.robbed->stolen);
  assert_true(s.stable->empty && s.stable->empty->next && span_of(s.borrowed)->borrowed);
  test_audit(s.heap);
}

void unsettle_the_pool(void) {
  while (!s.heap->pool.stale.span || !s.heap->pool.top.span) require(quarry_alloc(s.heap, PAGE));
}

struct qr_page *free_page(void) {
  const struct qr_place place = qr_pool_find(&s.heap->pool, 1, 1, QR_NO_LIMIT);
  require(place.span);
  return qr_descriptor(place.span, place.unit);
}
