/* Damage that no single field shows. */
#include "inside.h"

#include <sys/mman.h>

/* ---- Damage that keeps the counts right, or makes a list endless ---- */

static void park_a_block_twice(void) { qr_stack(s.stack)[1] = qr_stack(s.stack)[0]; }
static void park_a_live_block(void) { *qr_stack(s.stack)[0].mark = QR_LIVE; }
static void loop_the_partial_slabs(void) { s.listed->next = s.listed; }
static void loop_the_empty_slabs(void) { s.stable->empty->next = s.stable->empty; }
static void loop_the_caches(void) { s.cache->next = s.stable; }
static void lose_the_partial_slabs(void) { s.stack->cls->partial = NULL; }
static void lose_the_empty_slabs(void) { s.stable->empty = NULL; }
static void lose_the_kept_slabs(void) { s.stack->kept = NULL, s.stack->kept_count = 0; }
static void lose_a_cache(void) { s.heap->caches = s.cache; }
static void leave_a_class_locked(void) { s.stack->cls->lock.turn++; }

static size_t first_in_stock(struct qr_slab *slab) {
  size_t index = 0;
  while (!(*qr_stock_word(slab, index) & qr_bit(index))) index++;
  return index;
}

static void stock_a_live_block(void) { s.listed->marks[first_in_stock(s.listed)] = QR_LIVE; }

static void park_a_block_that_is_in_stock(void) {
  const size_t index = first_in_stock(s.listed);
  qr_stack(s.stack)[0] = (struct qr_entry){s.listed->base + index * SMALL, &s.listed->marks[index]};
}

static void park_a_page_of_the_pool(void) {
  struct qr_page *vacant = free_page();
  const struct qr_span *region = span_of(vacant);
  qr_stack(&s.heap->cpus[0].magazines[QR_PAGE_CLASS])[0] =
      (struct qr_entry){(region->first + (vacant - region->pages)) * PAGE, &vacant->mark};
}

static void list_in_another_class(void) {
  s.heap->classes[1].partial = s.listed;
  s.listed->back = &s.heap->classes[1].partial;
  s.stack->cls->partial = NULL;
}

static struct qr_magazine *pages(size_t count) {
  return &s.heap->cpus[0].magazines[QR_PAGE_CLASS - 1 + count];
}

static void park_a_page_as_a_small_block(void) { qr_stack(s.stack)[0] = qr_stack(pages(1))[0]; }
static void park_a_run_as_a_page(void) { qr_stack(pages(1))[0] = qr_stack(pages(3))[0]; }

static void park_a_page_of_a_live_run(void) {
  char *page = s.large;
  while ((descriptor_of(page)->tag & QR_KIND) != QR_KIND_PAGE) page += PAGE;
  qr_stack(pages(1))[0] = (struct qr_entry){(uintptr_t)page, &descriptor_of(page)->mark};
}

static void park_a_block_of_another_class(void) {
  quarry_cache_free(s.cache, s.object);
  qr_stack(s.stack)[0] = (struct qr_entry){(uintptr_t)s.object, slab_of(s.object)->marks};
}

static void mark_a_block_past_the_last(void) { s.full->marks[s.full->capacity] = QR_LIVE; }
static void open_a_robbed_magazine(void) { s.robbed->floor = s.robbed->bottom; }
static void open_the_magazine_of_no_class(void) { s.heap->cpus[0].magazines[0].floor = 0; }
static void check_frees_of_no_class(void) { s.heap->cpus[0].magazines[0].reciprocal = 1; }
static void sink_a_top(void) { s.stack->top = 0; }
static void skew_a_limit(void) { s.stack->limit++; }
static void leave_a_cpu_homeless(void) { s.heap->cpus[0].home.size = 0; }
static void keep_a_listed_slab(void) { s.outbox->kept = s.listed; }
static void list_a_kept_slab(void) { s.heap->classes[1].partial = s.kept; }
static void call_a_used_slab_empty(void) { s.stable->empty = s.listed; }
static void link_a_full_slab(void) { s.full->next = s.listed; }
static void unlink_an_empty_slab(void) { s.stable->empty->back = NULL; }

static void forget_the_stale_leaves(void) {
  unsettle_the_pool();
  s.heap->pool.stale.span = NULL;
}

static void leave_free_pages_above_the_top(void) {
  struct qr_span *piece = span_of(s.borrowed);
  quarry_free(s.heap, s.borrowed);
  s.heap->pool.top.span = piece, s.heap->pool.top.leaf = piece->tree.first_leaf;
}

#define NAMED(function)                                                                            \
  { function, #function }
static const struct {
  void (*commit)(void);
  const char *name;
} damages[] = {NAMED(park_a_block_twice),
               NAMED(park_a_live_block),
               NAMED(loop_the_partial_slabs),
               NAMED(loop_the_empty_slabs),
               NAMED(loop_the_caches),
               NAMED(lose_the_partial_slabs),
               NAMED(lose_the_empty_slabs),
               NAMED(lose_the_kept_slabs),
               NAMED(lose_a_cache),
               NAMED(leave_a_class_locked),
               NAMED(stock_a_live_block),
               NAMED(park_a_block_that_is_in_stock),
               NAMED(park_a_page_of_the_pool),
               NAMED(list_in_another_class),
               NAMED(park_a_page_as_a_small_block),
               NAMED(park_a_run_as_a_page),
               NAMED(park_a_page_of_a_live_run),
               NAMED(park_a_block_of_another_class),
               NAMED(mark_a_block_past_the_last),
               NAMED(open_a_robbed_magazine),
               NAMED(open_the_magazine_of_no_class),
               NAMED(check_frees_of_no_class),
               NAMED(sink_a_top),
               NAMED(skew_a_limit),
               NAMED(leave_a_cpu_homeless),
               NAMED(keep_a_listed_slab),
               NAMED(list_a_kept_slab),
               NAMED(call_a_used_slab_empty),
               NAMED(link_a_full_slab),
               NAMED(unlink_an_empty_slab),
               NAMED(forget_the_stale_leaves),
               NAMED(leave_free_pages_above_the_top)};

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
  heap->pool.headroom = 1;
  assert_int_equal(quarry_check(heap), QUARRY_CORRUPT);
  heap->pool.headroom = 0;
  heap->pool.index = (struct qr_zones *)test_reserve(sizeof(struct qr_zones));
  assert_int_equal(quarry_check(heap), QUARRY_CORRUPT);
}

/* ---- Lost blocks, which LIVE + FREE + OVERHEAD = TOTAL must show ---- */

static void assert_lost(int64_t bytes) {
  const struct test_stats now = test_stats(s.heap);
  assert_int_equal(now.of[QUARRY_BYTES_LIVE] + now.of[QUARRY_BYTES_FREE] +
                       now.of[QUARRY_BYTES_OVERHEAD] + bytes,
                   now.of[QUARRY_BYTES_TOTAL]);
}

INSIDE_TEST(the_statistics_show_a_block_that_is_lost) {
  set_scene();
  s.stack->top -= QR_ENTRY;
  assert_lost(SMALL);
  s.outbox->out_top--;
  assert_lost(2 * SMALL);
  s.full->marks[0] = QR_FREE;
  assert_lost(3 * SMALL);
  descriptor_of(s.page)->mark = QR_FREE;
  assert_lost(3 * SMALL + PAGE);
  descriptor_of(s.large)->mark = QR_FREE;
  assert_lost(3 * SMALL + 22 * PAGE);
}

/* quarry_check compares the blocks of one magazine only. */
INSIDE_TEST(the_statistics_show_a_block_that_is_parked_on_two_cpus) {
  set_scene();
  qr_outbox(s.outbox)[s.outbox->out_top++] = qr_stack(s.stack)[0];
  assert_lost(-SMALL);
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
INSIDE_TEST(a_release_keeps_the_index_nodes_on_the_way_to_null) {
  char *low = mmap((void *)MIB, 2 * MIB, PROT_READ | PROT_WRITE,
                   MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0);
  assert_ptr_equal(low, MIB);
  char *end = low + 2 * MIB;
  quarry_t *heap = test_heap_with(
      64 * KIB, CONFIG(.context = &end, .get_pages = get_low_pages, .put_pages = put_low_pages));
  quarry_free(heap, quarry_alloc(heap, 100 * KIB));
  void **link = qr_index_link(&heap->pool.index, NULL, 0, 0);
  assert_non_null(link);
  assert_int_not_equal(quarry_release(heap, SIZE_MAX), 0);
  const bool kept = qr_index_link(&heap->pool.index, NULL, 0, 0) == link;
  test_audit_empty(heap);
  munmap(low, 2 * MIB);
  assert_true(kept);
}
