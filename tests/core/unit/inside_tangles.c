/* Damage that no single field shows: it keeps the counts right, or makes a list endless. */
#include "inside.h"

static size_t first_in_stock(const struct qr_slab *slab) {
  size_t index = 0;
  while (!qr_is_in_stock(slab, index)) index++;
  return index;
}

static struct qr_entry entry_in_slab(struct qr_slab *slab, size_t index) {
  return (struct qr_entry){slab->base + index * slab->cls->stride, &slab->marks[index]};
}

static struct qr_entry entry_for_page(const char *page) {
  return (struct qr_entry){(uintptr_t)page, &descriptor_of(page)->mark};
}

static void park(struct qr_magazine *magazine, struct qr_entry entry) {
  qr_stack(magazine)[0] = entry;
}

/* Something that starts here has only its first bytes in the heap. */
static void *end_of_regions(size_t bytes) {
  const struct qr_span *region = span_of(s.large);
  require(!qr_set_holding(&s.pool->sets[QR_REGION], region->node.last + 1));
  return (void *)(region->node.last + 1 - bytes);
}

/* Entries. */

static void park_a_block_twice(void) { park(s.stack, qr_stack(s.stack)[1]); }
static void park_a_live_block(void) { *qr_stack(s.stack)[0].mark = QR_LIVE; }
static void park_a_page_of_the_pool(void) { park(run_magazine(1), entry_for_page(free_page())); }
static void park_a_page_as_a_small_block(void) { park(s.stack, qr_stack(run_magazine(1))[0]); }
static void park_a_run_as_a_page(void) { park(run_magazine(1), qr_stack(run_magazine(3))[0]); }
static void park_a_block_that_is_gone(void) { park(s.stack, entry_in_slab(s.holed, PAGE / SMALL)); }

static void park_a_block_that_is_in_stock(void) {
  park(s.stack, entry_in_slab(s.shared, first_in_stock(s.shared)));
}

static void park_a_page_of_a_live_run(void) {
  char *page = s.large;
  while ((descriptor_of(page)->state & QR_KIND) != QR_KIND_PAGE) page += PAGE;
  park(run_magazine(1), entry_for_page(page));
}

static void park_a_block_of_another_class(void) {
  quarry_cache_free(s.cache, s.object);
  park(s.stack, entry_in_slab(slab_of(s.object), 0));
}

/* Slabs and their lists. */

static void stock_a_live_block(void) { s.shared->marks[first_in_stock(s.shared)] = QR_LIVE; }
static void stock_a_block_past_the_last(void) {
  *qr_stock_word(s.full, s.full->capacity) |= qr_bit(s.full->capacity);
}
static void loop_the_shared_slabs(void) { s.shared->next = s.shared; }
static void loop_the_empty_slabs(void) { s.stable->empty->next = s.stable->empty; }
static void keep_a_shared_slab(void) { s.stack->kept = s.shared; }
static void share_a_kept_slab(void) { s.heap->classes[1].shared = s.kept; }
static void call_a_used_slab_empty(void) { s.stable->empty = s.shared; }
static void link_a_full_slab(void) { s.full->next = s.shared; }
static void give_a_slab_no_class(void) { s.full->cls = &s.heap->classes[0]; }
static void give_a_slab_a_block_for_its_class(void) { s.full->cls = (void *)s.large; }
static void give_a_slab_blocks_that_do_not_fit(void) { s.full->cls = &s.cache->cls; }
static void put_a_class_at_the_end_of_a_region(void) { s.full->cls = end_of_regions(QR_LINE); }
static void put_a_slab_at_the_end_of_a_region(void) {
  s.shared->next = end_of_regions(sizeof(qr_word));
}
static void leave_a_class_locked(void) { s.stack->cls->lock.turn++; }

static void lose_the_kept_slabs(void) {
  s.stack->kept = NULL;
  s.stack->kept_count = 0;
}

static void relist(struct qr_slab *slab, struct qr_slab **list) {
  qr_slab_unlink(slab);
  qr_slab_link(list, slab);
}

static void list_in_another_class(void) { relist(s.shared, &s.heap->classes[1].shared); }
static void list_behind_another_class(void) { relist(s.shared, &s.stable->empty->next); }
static void list_behind_a_kept_slab(void) { relist(s.shared, &s.kept->next); }

static void list_behind_another_cpus_slab(void) {
  qr_adopt_slab(&s.heap->cpus[1], s.shared);
  s.shared->is_kept = true;
  relist(s.shared, &s.kept->next);
}

static void leave_an_empty_slab_shared(void) {
  quarry_cache_free(s.cache, s.object);
  struct qr_magazine *magazine = &s.cache->magazines[0];
  struct qr_slab *slab = slab_of(s.object);
  if (slab->back) qr_slab_unlist(s.heap, slab);
  s.cache->cls.stock += qr_stack_count(magazine);
  qr_slab_put(slab, qr_stack(magazine), qr_stack_count(magazine));
  qr_set_stack_count(magazine, 0);
  qr_slab_link(&s.cache->cls.shared, slab);
}

/* Caches. */

static void loop_the_reapable_caches(void) { s.reapable[1]->next_reapable = s.reapable[0]; }
static void forget_a_reapable_cache(void) {
  s.reapable[0]->next_reapable = NULL;
  s.reapable[1]->back_reapable = NULL;
}

static void reap_a_size_class(void) { s.reapable[1]->next_reapable = (void *)&s.heap->classes[1]; }
static void resize_an_unused_cache(void) { test_cache(s.heap, CACHE(.size = 8))->size++; }
static void lose_a_cache(void) { qr_treap_remove(&s.heap->caches, &s.stable->node); }

/* Magazines and their rooms. */

static void open_a_robbed_magazine(void) { s.robbed->floor = s.robbed->bottom; }
static void open_the_magazine_of_no_class(void) { s.heap->cpus[0].magazines[0].floor = 0; }
static void check_frees_of_no_class(void) { s.heap->cpus[0].magazines[0].reciprocal = 1; }
static void sink_a_top(void) { s.stack->top = 0; }
static void skew_a_top(void) { s.stack->top++; }
static void skew_a_limit(void) { s.stack->limit++; }
static void overfill_a_stack(void) { s.stack->top = (uintptr_t)(qr_outbox(s.stack) + 1); }
static void overfill_an_outbox(void) { s.outbox->out_top += QR_MOST_OUTBOX * QR_ENTRY; }
static void make_slabs_of_no_pages(void) { s.stack->slab_pages = 0; }
static void unlist_a_room(void) { qr_link_remove(&qr_room_of(s.stack)->link); }
static void share_a_room(void) { s.stack->bottom = s.robbed->bottom; }

static void open_a_robbed_outbox(void) {
  s.outbox->floor = s.outbox->bottom;
  s.outbox->out_stolen = 1;
}

static void list_a_room_with_another_cpu(void) {
  unlist_a_room();
  qr_link_append(&s.heap->cpus[1].rooms, &qr_room_of(s.stack)->link);
}

/* The pool and its index. */

static void forget_the_lagging_leaves(void) {
  memset(s.pool->lagging, 0, sizeof s.pool->lagging);
  s.pool->lagging_slots = 0;
}

static void lag_in_no_span(void) {
  const size_t slot = qr_lowest_bit(~s.pool->lagging_slots);
  s.pool->lagging[slot].span = (void *)s.large;
  s.pool->lagging_slots |= qr_bit(slot);
}

static void put_a_piece_in_another_set(void) {
  struct qr_node *node = &s.idle->node;
  qr_treap_remove(&s.pool->sets[QR_PIECE].treap, node);
  *node = (struct qr_node){.first = node->first, .last = node->last};
  qr_treap_insert(&s.pool->sets[QR_LARGE_PIECE].treap, node);
}

static void wrap_a_run_around(void) { descriptor_of(s.large)->link = ~(qr_word)0; }

static void give_a_long_run_a_class(void) {
  descriptor_of(s.large)->state = QR_KIND_SHORT | qr_class_for_pages(21) << QR_CLASS_SHIFT;
}

static void lag_in_the_wrong_slot(void) {
  const size_t slot = qr_lowest_bit(~s.pool->lagging_slots);
  s.pool->lagging[slot] = *s.lagging;
  s.pool->lagging_slots |= qr_bit(slot);
}

static void leave_free_pages_above_the_top(void) {
  s.pool->top.span = s.idle;
  s.pool->top.leaf = s.idle->tree.first_leaf;
}

static void make_a_piece_the_main_region(void) { s.pool->main_descriptors = s.idle->descriptors; }
static void swap_a_descriptor(void) { *table_slot(QR_LOWER, s.borrowed) = descriptor_of(s.huge); }
static void unpublish_a_zone(void) {
  s.pool->index.zones[directory_slot(s.borrowed)] |= QR_NO_TABLE;
}

static void put_a_table_at_the_end_of_a_region(void) {
  *table_slot(QR_UPPER, s.borrowed) = end_of_regions(QR_LINE);
}

static void loop_the_directories(void) {
  struct qr_directory *further = qr_set_take(&s.pool->sets[QR_BORROWED_ARENA], QR_TABLE_BYTES);
  require(further);
  qr_directory_init(further);
  s.pool->index.next = further;
  test_audit(s.heap);
  further->next = further;
}

/* A free of a foreign address would follow these. */

static void invent_a_zone(void) {
  size_t slot = 0;
  while (s.pool->index.zones[slot] != QR_NO_ZONE) slot++;
  s.pool->index.zones[slot] = slot;
}

static void invent_in_table(unsigned level) {
  void **slot = qr_table_at(&s.pool->index, level, (uintptr_t)s.borrowed / PAGE);
  while (*slot) slot++;
  *slot = &s;
}

static void invent_a_table(void) { invent_in_table(QR_UPPER); }
static void invent_a_descriptor(void) { invent_in_table(QR_LOWER); }

static const struct {
  void (*commit)(void);
  const char *name;
} damages[] = {NAMED(park_a_block_twice),
               NAMED(park_a_live_block),
               NAMED(park_a_page_of_the_pool),
               NAMED(park_a_page_as_a_small_block),
               NAMED(park_a_run_as_a_page),
               NAMED(park_a_block_that_is_gone),
               NAMED(park_a_block_that_is_in_stock),
               NAMED(park_a_page_of_a_live_run),
               NAMED(park_a_block_of_another_class),
               NAMED(stock_a_live_block),
               NAMED(stock_a_block_past_the_last),
               NAMED(loop_the_shared_slabs),
               NAMED(loop_the_empty_slabs),
               NAMED(keep_a_shared_slab),
               NAMED(share_a_kept_slab),
               NAMED(call_a_used_slab_empty),
               NAMED(link_a_full_slab),
               NAMED(give_a_slab_no_class),
               NAMED(give_a_slab_a_block_for_its_class),
               NAMED(give_a_slab_blocks_that_do_not_fit),
               NAMED(put_a_class_at_the_end_of_a_region),
               NAMED(put_a_slab_at_the_end_of_a_region),
               NAMED(leave_a_class_locked),
               NAMED(lose_the_kept_slabs),
               NAMED(list_in_another_class),
               NAMED(list_behind_another_class),
               NAMED(list_behind_a_kept_slab),
               NAMED(list_behind_another_cpus_slab),
               NAMED(leave_an_empty_slab_shared),
               NAMED(loop_the_reapable_caches),
               NAMED(forget_a_reapable_cache),
               NAMED(reap_a_size_class),
               NAMED(resize_an_unused_cache),
               NAMED(lose_a_cache),
               NAMED(open_a_robbed_magazine),
               NAMED(open_the_magazine_of_no_class),
               NAMED(check_frees_of_no_class),
               NAMED(sink_a_top),
               NAMED(skew_a_top),
               NAMED(skew_a_limit),
               NAMED(overfill_a_stack),
               NAMED(overfill_an_outbox),
               NAMED(make_slabs_of_no_pages),
               NAMED(unlist_a_room),
               NAMED(share_a_room),
               NAMED(open_a_robbed_outbox),
               NAMED(list_a_room_with_another_cpu),
               NAMED(forget_the_lagging_leaves),
               NAMED(lag_in_no_span),
               NAMED(put_a_piece_in_another_set),
               NAMED(wrap_a_run_around),
               NAMED(give_a_long_run_a_class),
               NAMED(lag_in_the_wrong_slot),
               NAMED(leave_free_pages_above_the_top),
               NAMED(make_a_piece_the_main_region),
               NAMED(swap_a_descriptor),
               NAMED(unpublish_a_zone),
               NAMED(put_a_table_at_the_end_of_a_region),
               NAMED(loop_the_directories),
               NAMED(invent_a_zone),
               NAMED(invent_a_table),
               NAMED(invent_a_descriptor)};

static void check_damage(size_t i) {
  set_scene();
  damages[i].commit();
  assert_int_equal(quarry_check(s.heap), QUARRY_CORRUPT);
}

TEST_FAMILY(subtle_damage_tests) {
  for (size_t i = 0; i < COUNT(damages) && INSIDE; i++)
    test_add(check_damage, i, "check_finds/%s", damages[i].name);
}

INSIDE_TEST(check_finds_traces_of_a_host_that_is_not_there) {
  quarry_t *heap = test_heap(MIB, 1);
  heap->pool.host_lends = true;
  assert_int_equal(quarry_check(heap), QUARRY_CORRUPT);
}

/* It is in no table, so nothing else leads to its pages. */
INSIDE_TEST(check_finds_that_the_main_region_is_lost) {
  quarry_t *heap = test_heap(MIB, 1);
  heap->pool.main_descriptors = qr_no_main_region(&heap->pool)->descriptors;
  assert_int_equal(quarry_check(heap), QUARRY_CORRUPT);
}
