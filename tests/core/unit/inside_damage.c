/* Overwrites each field of each structure of the bookkeeping in turn, for quarry_check to find. */
#include "inside.h"

/* What must be noticed. */
enum demand {
  ANY_BIT, /* a flip of any one */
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

#define TYPE struct qr_span
static const struct field span[] = {
    EXACT(first),     EXACT(count),       EXACT(pages),       EXACT(first_byte),
    EXACT(last_byte), EXACT(tree),        EXACT(borrowed),    EXACT(child),
    EXACT(parent),    EXACT(own_longest), EXACT(own_natural), EXACT(longest),
    EXACT(natural),   EXACT(links_seal),  EXACT(seal),        END};
#undef TYPE

#define TYPE struct qr_spans
static const struct field spans[] = {EXACT(root), EXACT(free_units), EXACT(links_seal), END};
#undef TYPE

/* A tag's pin and generation may have any value. */
#define TYPE struct qr_page
static const struct field page[] = {FIELD_BUT(tag, ANY_BIT, -(uint64_t)QR_PINNED),
                                    EXACT(start),
                                    FIELD(owner, NOTHING),
                                    FIELD_BUT(mark, ANY_BIT, QR_LIVE),
                                    EXACT(link),
                                    END};
#undef TYPE

#define TYPE struct qr_pool
static const struct field pool[] = {EXACT(index),
                                    EXACT(version),
                                    FIELD(largest, ZERO),
                                    FIELD(headroom, NOTHING),
                                    EXACT(tag_size),
                                    EXACT(cpus),
                                    FIELD(ledger, NESTED),
                                    FIELD(lock, NESTED),
                                    EXACT(free_pages),
                                    FIELD(least_free, GARBAGE),
                                    EXACT(pages),
                                    FIELD(peak_held, NOTHING),
                                    FIELD(regions, NESTED),
                                    FIELD(pieces, NESTED),
                                    FIELD(reserve, NESTED),
                                    FIELD(loans, NESTED),
                                    FIELD(stranded, NESTED),
                                    EXACT(stale.span),
                                    FIELD(stale.first, GARBAGE),
                                    FIELD(stale.last, GARBAGE),
                                    FIELD(top.span, GARBAGE),
                                    FIELD(top.leaf, GARBAGE),
                                    EXACT(bytes),
                                    FIELD(reserved, NOTHING),
                                    FIELD(newest_end, NOTHING),
                                    EXACT(region_count),
                                    END};
#undef TYPE

#define TYPE struct qr_class
static const struct field class[] = {FIELD(lock, NESTED),
                                     EXACT(stride),
                                     EXACT(least_pages),
                                     EXACT(number),
                                     EXACT(align_shift),
                                     EXACT(first_mark),
                                     EXACT(type_stable),
                                     EXACT(partial),
                                     EXACT(stock),
                                     EXACT(slabs),
                                     EXACT(pages),
                                     EXACT(blocks),
                                     END};
#undef TYPE

/* A full slab would be as sound with the other CPU for its keeper. */
#define TYPE struct qr_slab
static const struct field slab[] = {EXACT(cls),      EXACT(base),  EXACT(pages),
                                    EXACT(capacity), EXACT(stock), FIELD_BUT(keeper, ANY_BIT, 1),
                                    EXACT(next),     EXACT(back),  END};
#undef TYPE

#define TYPE struct qr_entry
static const struct field entry[] = {EXACT(block), EXACT(mark), END};
#undef TYPE

/* A magazine that has lost some entries looks like one whose owner is using them. Those are left to
 * the statistics: see inside_tangles.c. */
#define TYPE struct qr_magazine
static const struct field magazine[] = {FIELD(top, GARBAGE),
                                        EXACT(floor),
                                        FIELD(limit, GARBAGE),
                                        EXACT(reciprocal),
                                        FIELD(room, GARBAGE),
                                        FIELD(stolen, GARBAGE),
                                        EXACT(bottom),
                                        FIELD(out_stolen, GARBAGE),
                                        FIELD(out_limit, GARBAGE),
                                        FIELD(batch, NOTHING),
                                        FIELD(last_side, NOTHING),
                                        FIELD(last_miss, NOTHING),
                                        FIELD(out_top, GARBAGE),
                                        FIELD(slab_pages, GARBAGE),
                                        EXACT(kept_count),
                                        EXACT(kept),
                                        EXACT(cls),
                                        END};
#undef TYPE

#define TYPE struct qr_cpu
static const struct field cpu[] = {FIELD(magazines, NESTED),
                                   EXACT(home),
                                   FIELD(padding, NOTHING),
                                   EXACT(heap),
                                   EXACT(number),
                                   FIELD(lock, NESTED),
                                   FIELD(misses, NOTHING),
                                   FIELD(lone, NOTHING),
                                   FIELD(refills, NOTHING),
                                   FIELD(steals, NOTHING),
                                   FIELD(remote_frees, NOTHING),
                                   END};
#undef TYPE

#define TYPE struct quarry_cache
static const struct field cache[] = {FIELD(cls, NESTED),
                                     EXACT(heap),
                                     EXACT(size),
                                     EXACT(reciprocal),
                                     EXACT(context),
                                     EXACT(construct),
                                     EXACT(quiesce),
                                     EXACT(name),
                                     EXACT(serial),
                                     EXACT(seal),
                                     EXACT(next),
                                     EXACT(empty),
                                     FIELD(failures, NOTHING),
                                     END};
#undef TYPE

#define TYPE struct quarry
static const struct field heap[] = {
    EXACT(config),       EXACT(class_of),          EXACT(seal),
    FIELD(pool, NESTED), FIELD(failures, NOTHING), FIELD(last_serial, ZERO),
    EXACT(caches),       FIELD(classes, NESTED),   END};
#undef TYPE

/* Tables that are no struct, a word or a byte at a time. */
static const struct field word[] = {{"word", 0, sizeof(qr_word), 1, ANY_BIT, 0},
                                    {NULL, sizeof(qr_word), 0, 1, NESTED, 0}};
static const struct field mark[] = {{"mark", 0, 1, 1, ANY_BIT, QR_LIVE},
                                    {NULL, 1, 0, 1, NESTED, 0}};

static struct qr_page *inner_page(void) {
  struct qr_page *found = descriptor_of(s.large);
  while ((found->tag & QR_KIND) != QR_KIND_INNER) found++;
  return found;
}

static void **index_slot(unsigned level) {
  const uintptr_t number = (uintptr_t)s.borrowed / PAGE;
  if (level) return qr_index_link(&s.heap->pool.index, NULL, number, level - 1);
  return qr_node_slot(*qr_index_link(&s.heap->pool.index, NULL, number, 0), number, 0);
}

static struct qr_tree *tree(void) { return &span_of(s.large)->tree; }

#define VICTIMS(X)                                                                                 \
  X(heap, s.heap)                                                                                  \
  X(pool, &s.heap->pool)                                                                           \
  X(lock, &s.heap->pool.lock)                                                                      \
  X(spans, &s.heap->pool.regions)                                                                  \
  X(spans, &s.heap->pool.pieces)                                                                   \
  X(spans, &s.heap->pool.reserve)                                                                  \
  X(spans, &s.heap->pool.ledger)                                                                   \
  X(span, s.heap->pool.ledger.root)                                                                \
  X(spans, &s.heap->pool.loans)                                                                    \
  X(spans, &s.heap->pool.stranded)                                                                 \
  X(span, s.heap->pool.stranded.root)                                                              \
  X(span, span_of(s.heap))                                                                         \
  X(span, span_of(s.large))                                                                        \
  X(span, span_of(s.borrowed))                                                                     \
  X(span, s.heap->pool.reserve.root)                                                               \
  X(span, s.heap->pool.loans.root)                                                                 \
  X(summary, qr_tree_root(tree()))                                                                 \
  X(summary, qr_node(tree(), 0, tree()->first_leaf))                                               \
  X(word, tree()->leaves)                                                                          \
  X(word, tree()->levels)                                                                          \
  X(word, s.heap->pool.loans.root->tree.leaves)                                                    \
  X(word, &s.heap->pool.index->keys[qr_zone_of((uintptr_t)s.borrowed / PAGE) % QR_NODE_SLOTS])     \
  X(word, &s.heap->pool.index->next)                                                               \
  X(word, index_slot(0))                                                                           \
  X(word, index_slot(1))                                                                           \
  X(word, index_slot(2))                                                                           \
  X(word, index_slot(3))                                                                           \
  X(page, free_page())                                                                             \
  X(page, descriptor_of(s.page))                                                                   \
  X(page, descriptor_of(s.run), .unused = "start")                                                 \
  X(page, descriptor_of(s.large), .unused = "start")                                               \
  X(page, inner_page(), .unused = "start")                                                         \
  X(page, descriptor_of(s.small))                                                                  \
  X(page, descriptor_of(s.object + 2 * PAGE))                                                      \
  X(page, descriptor_of(s.heap->pool.loans.root), .unused = "start")                               \
  X(class, s.stack->cls)                                                                           \
  X(class, &s.heap->classes[1])                                                                    \
  X(class, &s.heap->classes[QR_PAGE_CLASS])                                                        \
  X(class, &s.cache->cls)                                                                          \
  X(lock, &s.stack->cls->lock)                                                                     \
  X(slab, s.kept)                                                                                  \
  X(slab, s.listed)                                                                                \
  X(slab, s.full)                                                                                  \
  X(slab, slab_of(s.object))                                                                       \
  X(slab, s.stable->empty)                                                                         \
  X(word, qr_stock_word(s.listed, 0))                                                              \
  X(word, qr_stock_word(s.full, 0))                                                                \
  X(mark, s.full->marks)                                                                           \
  X(mark, &s.full->marks[s.full->capacity])                                                        \
  X(cpu, &s.heap->cpus[1])                                                                         \
  X(lock, &s.heap->cpus[1].lock)                                                                   \
  X(magazine, s.stack)                                                                             \
  X(magazine, s.outbox)                                                                            \
  X(magazine, s.robbed)                                                                            \
  X(magazine, &s.heap->cpus[1].magazines[1])                                                       \
  X(magazine, &s.cache->magazines[0])                                                              \
  X(entry, qr_stack(s.stack))                                                                      \
  X(entry, qr_outbox(s.outbox))                                                                    \
  X(entry, qr_stack(&s.heap->cpus[0].magazines[QR_PAGE_CLASS]))                                    \
  X(entry, qr_stack(&s.heap->cpus[0].magazines[QR_PAGE_CLASS + 2]))                                \
  X(cache, s.cache)                                                                                \
  X(cache, s.stable)

#define DESCRIBE(table, where, ...) {.fields = table, .name = #where, __VA_ARGS__},
#define LOCATE(table, where, ...) (unsigned char *)(where),

static const struct {
  const struct field *fields;
  const char *name;
  const char *unused; /* a field that means nothing in this one */
} victims[] = {VICTIMS(DESCRIBE)};

enum { MOST_FIELDS = 32, GARBAGE_BYTE = 0x5a };

/* A long table is sampled, at a stride that is odd so as to reach every bit of a byte. */
static void flip_each_bit(unsigned char *bytes, const struct field *field) {
  const struct qr_pool before = s.heap->pool;
  const size_t stride = field->size > 128 ? 251 : test_quick ? 5 : 1;
  for (size_t bit = 0; bit < 8 * field->size; bit += stride) {
    if (bit < 64 && field->spared >> bit & 1) continue;
    const unsigned char saved = bytes[bit / 8];
    bytes[bit / 8] ^= 1 << bit % 8;
    if (quarry_check(s.heap) != QUARRY_CORRUPT) test_fail("a flip of bit %zu goes unnoticed", bit);
    bytes[bit / 8] = saved;
    s.heap->pool.stale = before.stale; /* which the check may have cleared */
  }
}

static void overwrite(unsigned char *bytes, const struct field *field) {
  uint64_t saved[2];
  assert_true(field->demand == NOTHING || field->size <= sizeof saved);
  if (field->demand != NOTHING) memcpy(&saved, bytes, field->size);
  memset(bytes, field->demand == ZERO ? 0 : GARBAGE_BYTE, field->size);
  assert_int_equal(quarry_check(s.heap), field->demand == NOTHING ? QUARRY_OK : QUARRY_CORRUPT);
  if (field->demand != NOTHING) memcpy(bytes, &saved, field->size);
}

static void carry_on(void) {
  const size_t sizes[] = {SMALL, PAGE, 21 * PAGE};
  test_free_all(s.heap,
                (struct test_blocks){(char *[]){s.small, s.page, s.run, s.large, s.object}, 5});
  for (size_t i = 0; i < COUNT(sizes); i++)
    test_free_scattered(s.heap, test_take(s.heap, sizes[i], 20), 2, i);
  test_audit(s.heap);
}

static void damage(size_t number) {
  const size_t victim = number / MOST_FIELDS;
  struct field field = victims[victim].fields[number % MOST_FIELDS];
  if (victims[victim].unused && strcmp(victims[victim].unused, field.name) == 0)
    field.demand = NOTHING;
  set_scene();
  unsigned char *const places[] = {VICTIMS(LOCATE)};
  if (victims[victim].fields == pool) unsettle_the_pool();
  (field.demand == ANY_BIT ? flip_each_bit : overwrite)(places[victim] + field.offset, &field);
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
