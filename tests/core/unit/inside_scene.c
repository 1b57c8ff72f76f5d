#include "inside.h"

struct scene s;

struct qr_span *span_of(const void *address) {
  struct qr_span *span = qr_span_at(s.pool, (uintptr_t)address);
  require(span);
  return span;
}

struct qr_descriptor *descriptor_of(const void *address) {
  return qr_descriptor_in(span_of(address), (uintptr_t)address / PAGE);
}

struct qr_slab *slab_of(const void *block) {
  return qr_slab_of(descriptor_of(block)->link);
}

struct qr_span *root_span(enum qr_span_kind kind) {
  require(s.pool->sets[kind].treap.root);
  return qr_span_of_node(s.pool->sets[kind].treap.root);
}

struct qr_magazine *run_magazine(size_t pages) {
  return &s.heap->cpus[0].magazines[qr_class_for_pages(pages)];
}

char *free_page(void) { return (char *)qr_address_of(s.idle->first); }

void **table_slot(unsigned level, const void *address) {
  const uintptr_t page = (uintptr_t)address / PAGE;
  return qr_table_slot(qr_table_at(&s.pool->index, level, page), level, page);
}

size_t directory_slot(const void *address) {
  return qr_zone_of((uintptr_t)address / PAGE) % QR_DIRECTORY_SLOTS;
}

static struct qr_magazine *magazine_for(unsigned cpu, size_t size) {
  return qr_magazine_of(s.heap, qr_class_for(s.heap, size), cpu);
}

static void wait_for_nobody(void *context) { require(!context); }
static void leave_alone(void *context, void *object) { require(!context && object); }

/* They come before any piece, so their records need an arena of the pool. */
static void make_caches(void) {
  s.cache = test_cache(s.heap, CACHE(.name = "cache", .size = 5 * PAGE / 2));
  s.stable = test_cache(s.heap, CACHE(.size = 1000, .quiesce = wait_for_nobody));
  for (size_t i = 0; i < REAPABLE; i++)
    s.reapable[i] =
        test_cache(s.heap, CACHE(.size = 500, .construct = leave_alone, .destruct = leave_alone));
}

/* The heap borrows only while its regions are full. */
static void borrow_pieces(void) {
  const struct quarry_request *request = REQUEST(.size = 9 * PAGE, .flags = QUARRY_TRY);
  struct test_blocks filling = test_list(MIB / request->size);
  while ((filling.at[filling.count] = quarry_alloc_with(s.heap, request))) filling.count++;
  s.huge = quarry_alloc(s.heap, 130 * PAGE);
  const struct test_blocks blocks = test_take(s.heap, request->size, 3);
  s.borrowed = blocks.at[0];
  s.idle = span_of(blocks.at[1]);
  quarry_free(s.heap, blocks.at[1]);
  test_free_all(s.heap, filling);
}

/* A heap this small keeps slabs only once its CPUs have missed some thousand times. Every check
 * goes through all pages, so a larger one would be slow. */
static void grant_credit(void) {
  for (unsigned i = 0; i < 2; i++) {
    s.heap->cpus[i].borrowings_seen = s.pool->borrowings;
    s.heap->cpus[i].credit = (qr_word)QR_MISSES_FOR_A_PAGE * QR_PAGES_FOR_A_KEPT_SLAB * 2;
  }
}

/* A drain puts the partial slabs on the class's list; those that a CPU then uses, it keeps. */
static void use_small_blocks(void) {
  const struct test_blocks blocks = test_take(s.heap, SMALL, 1900);
  s.small = blocks.at[0];
  s.full = slab_of(s.small);
  s.holed = slab_of(blocks.at[900]);
  for (size_t i = 0; i < blocks.count; i++) {
    const uintptr_t offset = (uintptr_t)blocks.at[i] - s.holed->base;
    const bool touches_hole = offset + SMALL > PAGE && offset < 2 * PAGE;
    if (touches_hole || (i % 2 && slab_of(blocks.at[i]) != s.full))
      quarry_free(s.heap, blocks.at[i]);
  }
  test_free_all(s.heap, test_take(s.heap, 256, 3));
  quarry_trim(s.heap);

  s.stack = magazine_for(0, SMALL);
  s.outbox = magazine_for(1, SMALL);
  s.robbed = magazine_for(0, 256);
  const struct test_blocks again = test_take(s.heap, SMALL, 12);
  while (!s.stack->kept) require(quarry_alloc(s.heap, SMALL));
  for (size_t i = 0; i < again.count; i++) free_on(s.heap, i % 2, again.at[i]);
  test_port.cpu = 0;
  s.kept = s.stack->kept;
  s.shared = s.stack->cls->shared;
}

/* A refused request drains, and then gives up what it can reap. This one does only the first. */
static void empty_the_caches(void) {
  test_free_all(s.heap, test_take_objects(s.stable, 20));
  for (size_t i = REAPABLE; i--;) {
    test_free_all(s.heap, test_take_objects(s.reapable[i], 20));
    const uintptr_t irq = quarry_port_irq_save();
    qr_stop_and_drain(s.heap, &s.reapable[i]->cls);
    qr_stop_and_drain(s.heap, &s.stable->cls);
    quarry_port_irq_restore(irq);
  }
}

static void use_pages(void) {
  s.run = quarry_alloc(s.heap, 3 * PAGE);
  quarry_free(s.heap, quarry_alloc(s.heap, 3 * PAGE));
  s.page = quarry_alloc(s.heap, PAGE);
  quarry_free(s.heap, quarry_alloc(s.heap, PAGE));
  require(s.pool->lagging_slots);
  s.lagging = &s.pool->lagging[qr_lowest_bit(s.pool->lagging_slots)];
}

void set_scene(void) {
  test_port.cpu = 0;
  s = (struct scene){.lender.room = 16 * MIB};
  s.heap = lender_start(&s.lender, FINE(.cpus = 2, .page_tag_size = 2, .granule = 32 * KIB));
  s.pool = &s.heap->pool;
  char *memory = test_memory(MIB);
  for (size_t i = 0; i < 2; i++)
    assert_int_equal(quarry_add_region(s.heap, memory + i * MIB / 2, MIB / 2), QUARRY_OK);
  make_caches();
  borrow_pieces();
  grant_credit();
  s.large = quarry_alloc(s.heap, 21 * PAGE);
  s.object = quarry_cache_alloc(s.cache);
  s.tiny = quarry_alloc(s.heap, 8);
  use_small_blocks();
  empty_the_caches();
  use_pages();

  assert_true(s.kept && s.shared && s.shared->next && !s.full->stock);
  assert_true(s.holed->holes == 2 && qr_header_is_inside(slab_of(s.tiny)));
  assert_true(qr_stack_end(s.stack) > 1 && qr_outbox_end(s.outbox) > 1 && s.robbed->stolen);
  assert_true(s.stable->empty && s.stable->empty->next);
  assert_true(s.heap->reapable == s.reapable[0] && s.reapable[0]->next_reapable == s.reapable[1]);
  assert_true(span_of(s.borrowed)->kind == QR_PIECE && span_of(s.huge)->kind == QR_LARGE_PIECE);
  assert_true(s.idle->node.is_idle && s.pool->top.span);
  test_audit(s.heap);
}
