/* Overwrites each field of each structure of the bookkeeping in turn, for quarry_check to find. */
#include "inside.h"

/* What must be noticed. */
enum demand {
  ANY_BIT, /* a flip of any one, and also garbage or zeroes */
  GARBAGE, /* since some nearby values would be just as sound */
  ZERO,    /* since any higher value would be sound */
  NOTHING, /* a statistic or a hint: the heap must go on working instead */
  NESTED,  /* it has a table of its own */
};

struct field {
  const char *name;
  size_t offset, size, align;
  enum demand demand;
  uint64_t spared; /* bits that may be either way */
};

#define FIELD_BUT(name, demand, spared)                                                            \
  {                                                                                                \
#name, offsetof(TYPE, name), sizeof(__typeof__(((TYPE *)0)->name)),                            \
        __alignof__(((TYPE *)0)->name), demand, spared                                             \
  }
#define FIELD(name, demand) FIELD_BUT(name, demand, 0)
#define EXACT(name) FIELD(name, ANY_BIT)
#define END                                                                                        \
  { NULL, sizeof(TYPE), 0, _Alignof(TYPE), NESTED, 0 }

/* An odd turn is a held lock, for which quarry_check would rightly wait. */
#define TYPE struct qr_lock
static const struct field lock[] = {FIELD(turn, NOTHING), FIELD(spins, NOTHING),
                                    FIELD(wanted, NOTHING), END};
#undef TYPE

#define TYPE struct qr_summary
static const struct field summary[] = {EXACT(prefix), EXACT(suffix), EXACT(longest), EXACT(natural),
                                       END};
#undef TYPE

#define TYPE struct qr_node
static const struct field node[] = {EXACT(first),       EXACT(last),     EXACT(child),
                                    EXACT(parent),      EXACT(checksum), EXACT(own_longest),
                                    EXACT(own_natural), EXACT(longest),  EXACT(natural),
                                    EXACT(is_idle),     EXACT(has_idle), END};
#undef TYPE

/* A cache's node offers nothing, and no search asks what. */
#define TYPE struct qr_node
static const struct field cache_node[] = {EXACT(first),
                                          EXACT(last),
                                          EXACT(child),
                                          EXACT(parent),
                                          EXACT(checksum),
                                          FIELD(own_longest, NOTHING),
                                          FIELD(own_natural, NOTHING),
                                          FIELD(longest, NOTHING),
                                          FIELD(natural, NOTHING),
                                          FIELD_BUT(is_idle, ANY_BIT, 1),
                                          FIELD_BUT(has_idle, ANY_BIT, 1),
                                          END};
#undef TYPE

#define TYPE struct qr_treap
static const struct field treap[] = {EXACT(root), EXACT(checksum), END};
#undef TYPE

#define TYPE struct qr_set
static const struct field set[] = {FIELD(treap, NESTED), EXACT(free_units), END};
#undef TYPE

/* A span stays for a moment whenever it is new. */
#define TYPE struct qr_span
static const struct field span[] = {FIELD(node, NESTED),
                                    EXACT(first),
                                    EXACT(count),
                                    EXACT(tree),
                                    EXACT(kind),
                                    EXACT(checksum),
                                    EXACT(is_open),
                                    FIELD_BUT(stays, ANY_BIT, 1),
                                    END};
#undef TYPE

/* A state's pin and generation may have any value, and nothing reads its one spare bit. */
#define TYPE struct qr_descriptor
static const struct field descriptor[] = {FIELD_BUT(state, ANY_BIT, ~(uint64_t)QR_USE),
                                          EXACT(start),
                                          EXACT(mark),
                                          EXACT(step),
                                          EXACT(link),
                                          END};
#undef TYPE

#define TYPE struct qr_leaf_place
static const struct field lagging[] = {EXACT(span), EXACT(leaf), END};
#undef TYPE

#define TYPE struct qr_pool
static const struct field pool[] = {EXACT(main_descriptors),
                                    FIELD(longest_span, ZERO),
                                    FIELD(lowest_page, GARBAGE),
                                    EXACT(room_bytes),
                                    EXACT(all_quota),
                                    FIELD(borrowings, NOTHING),
                                    FIELD_BUT(host_lends, ANY_BIT, 1),
                                    EXACT(wipes),
                                    EXACT(cpus),
                                    EXACT(tag_size),
                                    EXACT(reserve),
                                    FIELD(least_main, NOTHING),
                                    FIELD(index, NESTED),
                                    FIELD(no_main_region, NESTED),
                                    FIELD(lock, NESTED),
                                    EXACT(free_pages),
                                    FIELD(least_free, GARBAGE),
                                    EXACT(pages),
                                    FIELD(peak_taken, NOTHING),
                                    EXACT(lent_pages),
                                    EXACT(piece_count),
                                    FIELD(repayments, NOTHING),
                                    EXACT(common_quota_used),
                                    FIELD(sets, NESTED),
                                    FIELD(top.span, GARBAGE),
                                    FIELD(top.leaf, GARBAGE),
                                    FIELD(lagging, NESTED),
                                    EXACT(lagging_slots),
                                    EXACT(bytes),
                                    EXACT(region_count),
                                    FIELD_BUT(is_exchanging, ANY_BIT, 1),
                                    FIELD_BUT(is_adding_room_arena, ANY_BIT, 1),
                                    FIELD_BUT(main_is_changing, ANY_BIT, 1),
                                    END};
#undef TYPE

#define TYPE struct qr_class
static const struct field class[] = {FIELD(lock, NESTED), EXACT(stride),     EXACT(least_pages),
                                     EXACT(snug_pages),   EXACT(full_pages), EXACT(number),
                                     EXACT(align_shift),  EXACT(first_mark), EXACT(has_hooks),
                                     EXACT(shared),       EXACT(stock),      EXACT(slabs),
                                     EXACT(pages),        EXACT(blocks),     END};
#undef TYPE

#define TYPE struct qr_slab
static const struct field slab[] = {EXACT(cls),    EXACT(base),  EXACT(pages),   EXACT(capacity),
                                    EXACT(blocks), EXACT(holes), EXACT(is_kept), EXACT(stock),
                                    EXACT(cpu),    EXACT(next),  EXACT(back),    END};
#undef TYPE

#define TYPE struct qr_entry
static const struct field entry[] = {EXACT(block), EXACT(mark), END};
#undef TYPE

/* A magazine that has lost some entries looks like one whose owner is using them. Those are left to
 * the statistics: see inside_losses.c. */
#define TYPE struct qr_magazine
static const struct field magazine[] = {FIELD(top, GARBAGE),
                                        EXACT(floor),
                                        FIELD(limit, GARBAGE),
                                        EXACT(bottom),
                                        EXACT(reciprocal),
                                        EXACT(live_mark),
                                        FIELD(slab_pages, GARBAGE),
                                        FIELD(out_top, GARBAGE),
                                        EXACT(out_limit),
                                        EXACT(capacity),
                                        FIELD(stolen, GARBAGE),
                                        FIELD(out_stolen, GARBAGE),
                                        EXACT(kept_count),
                                        EXACT(kept),
                                        EXACT(cls),
                                        END};
#undef TYPE

#define TYPE struct qr_room
static const struct field room[] = {EXACT(link), EXACT(magazine), FIELD(last_miss, NOTHING),
                                    FIELD(padding, NOTHING), END};
#undef TYPE

#define TYPE struct qr_cpu
static const struct field cpu[] = {FIELD(magazines, NESTED),
                                   FIELD(lock, NESTED),
                                   EXACT(number),
                                   EXACT(heap),
                                   EXACT(rooms),
                                   EXACT(quota_used),
                                   EXACT(common_quota_used),
                                   FIELD(misses, NOTHING),
                                   FIELD(lacking, NOTHING),
                                   FIELD(misses_to_wait, NOTHING),
                                   FIELD(refills, NOTHING),
                                   FIELD(steals, NOTHING),
                                   FIELD(remote_frees, NOTHING),
                                   FIELD(credit, NOTHING),
                                   FIELD(borrowings_seen, NOTHING),
                                   FIELD(share, NOTHING),
                                   FIELD(padding, NOTHING),
                                   END};
#undef TYPE

#define TYPE struct quarry_cache
static const struct field cache[] = {FIELD(cls, NESTED),
                                     EXACT(heap),
                                     EXACT(reciprocal),
                                     EXACT(size),
                                     EXACT(below),
                                     EXACT(context),
                                     EXACT(construct),
                                     EXACT(destruct),
                                     EXACT(quiesce),
                                     EXACT(name),
                                     EXACT(checksum),
                                     EXACT(empty),
                                     FIELD(node, NESTED),
                                     EXACT(next_reapable),
                                     EXACT(back_reapable),
                                     FIELD(failures, NOTHING),
                                     END};
#undef TYPE

#define TYPE struct quarry
static const struct field heap[] = {
    EXACT(config),         FIELD(pool, NESTED),      EXACT(class_of),        EXACT(checksum),
    FIELD(caches, NESTED), FIELD(last_serial, ZERO), EXACT(cache_count),     EXACT(destructors),
    EXACT(reapable),       FIELD(failures, NOTHING), FIELD(classes, NESTED), END};
#undef TYPE

/* Tables that are no struct, a word or a byte at a time. */
static const struct field word[] = {{"word", 0, sizeof(qr_word), 1, ANY_BIT, 0},
                                    {NULL, sizeof(qr_word), 0, 1, NESTED, 0}};
static const struct field mark[] = {{"mark", 0, 1, 1, ANY_BIT, 0}, {NULL, 1, 0, 1, NESTED, 0}};

static struct qr_descriptor *inner_page(void) {
  struct qr_descriptor *found = descriptor_of(s.large);
  while ((found->state & QR_KIND) != QR_KIND_INNER) found++;
  return found;
}

static struct qr_tree *tree(void) { return &span_of(s.huge)->tree; }

#define VICTIMS(X)                                                                                 \
  X(heap, s.heap)                                                                                  \
  X(pool, s.pool)                                                                                  \
  X(lock, &s.pool->lock)                                                                           \
  X(word, &qr_no_main_region(s.pool)->count)                                                       \
  X(lagging, s.lagging)                                                                            \
  X(set, &s.pool->sets[QR_REGION])                                                                 \
  X(set, &s.pool->sets[QR_PIECE])                                                                  \
  X(set, &s.pool->sets[QR_LARGE_PIECE])                                                            \
  X(set, &s.pool->sets[QR_CACHE_ARENA])                                                            \
  X(set, &s.pool->sets[QR_BORROWED_ARENA])                                                         \
  X(set, &s.pool->sets[QR_LARGE_ARENA])                                                            \
  X(set, &s.pool->sets[QR_ROOM_ARENA])                                                             \
  X(treap, &s.pool->sets[QR_PIECE].treap)                                                          \
  X(treap, &s.pool->sets[QR_LARGE_ARENA].treap)                                                    \
  X(treap, &s.heap->caches)                                                                        \
  X(node, span_of(s.large))                                                                        \
  X(node, span_of(s.borrowed))                                                                     \
  X(node, s.idle)                                                                                  \
  X(node, root_span(QR_PIECE))                                                                     \
  X(node, root_span(QR_ROOM_ARENA))                                                                \
  X(cache_node, &s.cache->node)                                                                    \
  X(cache_node, &s.stable->node)                                                                   \
  X(span, span_of(s.large))                                                                        \
  X(span, s.idle)                                                                                  \
  X(span, span_of(s.huge))                                                                         \
  X(span, root_span(QR_CACHE_ARENA))                                                               \
  X(span, root_span(QR_BORROWED_ARENA))                                                            \
  X(span, root_span(QR_ROOM_ARENA))                                                                \
  X(summary, qr_tree_root(tree()))                                                                 \
  X(summary, qr_summary_at(tree(), 0, tree()->first_leaf))                                         \
  X(word, tree()->leaves)                                                                          \
  X(word, tree()->levels)                                                                          \
  X(word, qr_leaf(&s.lagging->span->tree, s.lagging->leaf))                                        \
  X(word, root_span(QR_CACHE_ARENA)->tree.leaves)                                                  \
  X(word, root_span(QR_ROOM_ARENA)->tree.leaves)                                                   \
  X(word, &s.pool->index.zones[directory_slot(s.borrowed)])                                        \
  X(word, &s.pool->index.tables[directory_slot(s.borrowed)])                                       \
  X(word, &s.pool->index.next)                                                                     \
  X(word, table_slot(QR_UPPER, s.borrowed))                                                        \
  X(word, table_slot(QR_LOWER, s.borrowed))                                                        \
  X(word, table_slot(QR_LOWER, s.large))                                                           \
  X(descriptor, descriptor_of(free_page()))                                                        \
  X(descriptor, descriptor_of(s.page), .loose = "mark")                                            \
  X(descriptor, descriptor_of(s.run), .loose = "mark")                                             \
  X(descriptor, descriptor_of(s.large), .loose = "mark", .unused = "start")                        \
  X(descriptor, inner_page(), .unused = "start")                                                   \
  X(descriptor, descriptor_of(s.small))                                                            \
  X(descriptor, descriptor_of(s.object + 2 * PAGE))                                                \
  X(descriptor, descriptor_of(root_span(QR_CACHE_ARENA)), .unused = "start")                       \
  X(class, s.stack->cls)                                                                           \
  X(class, &s.heap->classes[1])                                                                    \
  X(class, &s.heap->classes[QR_PAGE_CLASS])                                                        \
  X(class, &s.cache->cls)                                                                          \
  X(lock, &s.stack->cls->lock)                                                                     \
  X(slab, s.kept)                                                                                  \
  X(slab, s.shared)                                                                                \
  X(slab, s.full)                                                                                  \
  X(slab, s.holed)                                                                                 \
  X(slab, slab_of(s.tiny))                                                                         \
  X(slab, slab_of(s.object))                                                                       \
  X(slab, s.stable->empty)                                                                         \
  X(word, qr_stock_word(s.shared, 0))                                                              \
  X(word, qr_stock_word(s.full, 0))                                                                \
  X(word, qr_stock_word(s.holed, PAGE / SMALL))                                                    \
  X(mark, s.full->marks, .loose = "mark")                                                          \
  X(mark, &s.full->marks[s.full->capacity])                                                        \
  X(mark, &s.holed->marks[PAGE / SMALL])                                                           \
  X(cpu, &s.heap->cpus[1])                                                                         \
  X(lock, &s.heap->cpus[1].lock)                                                                   \
  X(magazine, s.stack)                                                                             \
  X(magazine, s.outbox)                                                                            \
  X(magazine, s.robbed)                                                                            \
  X(magazine, &s.heap->cpus[1].magazines[1])                                                       \
  X(magazine, &s.cache->magazines[0])                                                              \
  X(room, qr_room_of(s.stack))                                                                     \
  X(room, qr_room_of(s.outbox))                                                                    \
  X(entry, qr_stack(s.stack))                                                                      \
  X(entry, qr_outbox(s.outbox))                                                                    \
  X(entry, qr_stack(run_magazine(1)))                                                              \
  X(entry, qr_stack(run_magazine(3)))                                                              \
  X(cache, s.stable, .unused = "next_reapable")                                                    \
  X(cache, s.reapable[0])                                                                          \
  X(cache, s.reapable[1])

#define DESCRIBE(table, where, ...) {.fields = table, .name = #where, __VA_ARGS__},
#define LOCATE(table, where, ...) (unsigned char *)(where),

static const struct {
  const struct field *fields;
  const char *name;
  const char *unused; /* a field that means nothing in this one */
  const char *loose;  /* a live mark, which may name any CPU */
} victims[] = {VICTIMS(DESCRIBE)};

enum { MOST_FIELDS = 32, GARBAGE_BYTE = 0x5a };

/* A long table is sampled, at a stride that is odd so as to reach every bit of a byte. */
static void flip_each_bit(unsigned char *bytes, const struct field *field) {
  const size_t stride = field->size > 128 ? 251 : test_quick ? 7 : 1;
  for (size_t bit = 0; bit < 8 * field->size; bit += stride) {
    if (bit < 64 && field->spared >> bit & 1) continue;
    bytes[bit / 8] ^= 1 << bit % 8;
    if (quarry_check(s.heap) != QUARRY_CORRUPT) test_fail("a flip of bit %zu goes unnoticed", bit);
    bytes[bit / 8] ^= 1 << bit % 8;
  }
}

static void fill_for_a_check(unsigned char *bytes, size_t size, unsigned char value) {
  unsigned char saved[2 * PAGE];
  assert_in_range(size, 1, sizeof saved);
  memcpy(saved, bytes, size);
  memset(bytes, value, size);
  if (quarry_check(s.heap) != QUARRY_CORRUPT) test_fail("bytes of %#x go unnoticed", value);
  memcpy(bytes, saved, size);
}

/* What must be noticed is put right again, and what need not be stays. */
static void overwrite(unsigned char *bytes, const struct field *field) {
  if (field->demand == NOTHING) {
    memset(bytes, GARBAGE_BYTE, field->size);
    return;
  }
  fill_for_a_check(bytes, field->size, field->demand == ZERO ? 0 : GARBAGE_BYTE);
  if (field->demand != ANY_BIT) return;
  flip_each_bit(bytes, field);
  if (field->spared != 1 && !test_all_bytes(bytes, field->size, 0))
    fill_for_a_check(bytes, field->size, 0);
}

static bool is_named(const struct field *field, const char *name) {
  return name && strcmp(name, field->name) == 0;
}

static void carry_on(void) {
  const size_t sizes[] = {SMALL, PAGE, 21 * PAGE};
  assert_int_equal(quarry_check(s.heap), QUARRY_OK);
  test_free_all(s.heap,
                (struct test_blocks){(char *[]){s.small, s.page, s.run, s.large, s.object}, 5});
  for (size_t i = 0; i < COUNT(sizes); i++)
    test_free_scattered(s.heap, test_take(s.heap, sizes[i], 20), 2, i);
  test_audit(s.heap);
}

static void damage(size_t number) {
  const size_t victim = number / MOST_FIELDS;
  struct field field = victims[victim].fields[number % MOST_FIELDS];
  if (is_named(&field, victims[victim].unused)) field.demand = NOTHING;
  if (is_named(&field, victims[victim].loose)) field.demand = GARBAGE;
  set_scene();
  unsigned char *const places[] = {VICTIMS(LOCATE)};
  overwrite(places[victim] + field.offset, &field);
  carry_on();
}

TEST_FAMILY(damage_tests) {
  for (size_t i = 0; i < COUNT(victims) && INSIDE; i++)
    for (const struct field *field = victims[i].fields; field->name; field++)
      if (field->demand != NESTED)
        test_add(damage, i * MOST_FIELDS + (field - victims[i].fields), "damage/%s/%s", field->name,
                 victims[i].name);
}

static bool goes_on_from(const struct field *fields, size_t offset) {
  for (const struct field *field = fields;; field++) {
    if (field->offset == qr_round_up(offset, field->align)) return true;
    if (!field->name) return false;
  }
}

/* Between two listed fields there is only padding, so a new field must be given its row. */
UNPADDED_TEST(the_tables_leave_out_no_field) {
  for (size_t i = 0; i < COUNT(victims); i++) {
    assert_true(goes_on_from(victims[i].fields, 0));
    for (const struct field *field = victims[i].fields; field->name; field++)
      if (!goes_on_from(victims[i].fields, field->offset + field->size))
        test_fail("in %s, a field is missing after %s", victims[i].name, field->name);
  }
}
