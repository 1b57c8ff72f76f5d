/* A span is one stretch of memory, with a tree of its free units. The spans of each kind form a
 * set. Everything here needs the pool's lock, unless it says otherwise. */
#ifndef QR_SPAN_H
#define QR_SPAN_H

#include "../base/poison.h"
#include "../base/treap.h"
#include "descriptor.h"
#include "tree.h"

/* A large span was borrowed for one large thing. It offers nothing while any of it is in use, so
 * that nothing small comes to pin it. */
enum qr_span_kind {
  /* These hand out pages, and a request prefers them in this sequence. */
  QR_REGION,      /* the host has given it for good */
  QR_PIECE,       /* the host has lent it */
  QR_LARGE_PIECE, /* the same, for one large block */

  /* These are arenas: they hand out cache lines, for bookkeeping. */
  QR_POOL_ARENA,     /* a run of the pool, for slabs' headers; it goes back with the last */
  QR_CACHE_ARENA,    /* the same for object caches, which last long and would pin those */
  QR_BORROWED_ARENA, /* lent by the host, so that a piece's own pages can all be handed out */
  QR_LARGE_ARENA,    /* the same, for the records of one very large piece */
  QR_ROOM_ARENA,     /* for magazines; it never was in the pool, and stays for good */

  QR_SPAN_KINDS,
  QR_PAGE_SPAN_KINDS = QR_POOL_ARENA,
};

struct qr_span {
  struct qr_node node; /* its bytes, as given */

  /* Fixed once it is formatted. Every free reads some, so they are apart from what changes. */
  _Alignas(QR_LINE) uintptr_t first; /* of the units that it hands out */
  size_t count;
  struct qr_tree tree;
  qr_word kind;
  uint32_t checksum;

  bool is_open; /* until then it only claims its bytes */
  bool stays;   /* for now it may not go back to the host, even if it is unused */

  struct qr_descriptor descriptors[]; /* of its pages; an arena has none */
};

struct qr_set {
  struct qr_treap treap;
  qr_word free_units; /* anyone may read it */
};

_Static_assert(offsetof(struct qr_span, node) == 0, "so that no node is no span");

QR_INLINE struct qr_span *qr_span_of_node(const struct qr_node *node) {
  return (struct qr_span *)(uintptr_t)node;
}

/* The span of a set that has the byte at an address, or NULL. */
static struct qr_span *qr_set_holding(const struct qr_set *set, uintptr_t address) {
  return qr_span_of_node(qr_treap_within(&set->treap, address, address));
}

QR_INLINE bool qr_hands_out(const struct qr_span *span, uintptr_t unit) {
  return unit - span->first < span->count;
}

static size_t qr_span_size(const struct qr_span *span) {
  return span->node.last - span->node.first + 1;
}

static bool qr_span_is_unused(const struct qr_span *span) {
  return qr_tree_root(&span->tree)->longest == span->count;
}

static bool qr_is_large(qr_word kind) { return kind == QR_LARGE_PIECE || kind == QR_LARGE_ARENA; }

static bool qr_is_run_of_pool(qr_word kind) {
  return kind == QR_POOL_ARENA || kind == QR_CACHE_ARENA;
}

static bool qr_goes_back_to_host(qr_word kind) {
  return kind == QR_PIECE || kind == QR_BORROWED_ARENA || qr_is_large(kind);
}

/* Works out what an open span offers, from its tree. True if that has changed. */
static bool qr_span_offer(struct qr_span *span) {
  const struct qr_summary *root = qr_tree_root(&span->tree);
  struct qr_node *node = &span->node;
  bool is_unused = root->longest == span->count;
  bool offers = is_unused || !qr_is_large(span->kind);
  uint32_t longest = offers ? root->longest : 0;
  uint32_t natural = offers ? root->natural : 0;
  bool is_idle = is_unused && qr_goes_back_to_host(span->kind) && !span->stays;
  bool changed =
      node->own_longest != longest || node->own_natural != natural || node->is_idle != is_idle;
  node->own_longest = longest;
  node->own_natural = natural;
  node->is_idle = is_idle;
  return changed;
}

QR_OUTLINE void qr_span_changed(struct qr_span *span) {
  qr_assert(span->is_open);
  if (qr_span_offer(span)) qr_node_changed(&span->node);
}

/* Makes a run of free units taken, or a run of taken units free, and tells the summaries. */
static void qr_span_toggle(struct qr_span *span, uintptr_t unit, size_t count) {
  qr_assert(qr_hands_out(span, unit) && qr_hands_out(span, unit + count - 1));
  qr_tree_toggle(&span->tree, unit, count);
  size_t first_leaf = qr_leaf_of(&span->tree, unit);
  size_t last_leaf = qr_leaf_of(&span->tree, unit + count - 1);
  if (qr_tree_refresh(&span->tree, first_leaf, last_leaf)) qr_span_changed(span);
}

/* ---- A span's life: init, insert and format in either sequence, open, and perhaps remove ---- */

/* The span is private to the caller, as it is for the next function. Neither needs the lock. */
QR_COLD void qr_span_init(struct qr_span *span, enum qr_span_kind kind, uintptr_t base, size_t size,
                          uintptr_t first, size_t count) {
  qr_zero(span, sizeof *span);
  span->node.first = base;
  span->node.last = base + (size - 1);
  span->first = first;
  span->count = count;
  span->kind = kind;
}

/* Frees every unit, in a tree that has just been laid out. */
QR_COLD void qr_span_free_all(struct qr_span *span) {
  qr_tree_toggle(&span->tree, span->first, span->count);
  qr_tree_refresh(&span->tree, span->tree.first_leaf, span->tree.last_leaf);
}

static uint32_t qr_span_checksum(const struct qr_span *span) {
  return qr_checksum(&span->first, &span->checksum);
}

/* Starts handing out the units of an inserted span. Searches find it after qr_span_changed. */
QR_COLD void qr_span_open(struct qr_set *set, struct qr_span *span) {
  qr_assert(!span->is_open && qr_span_is_unused(span));
  span->is_open = true;
  span->checksum = qr_span_checksum(span);
  qr_add(&set->free_units, span->count);
}

QR_COLD void qr_span_remove(struct qr_set *set, struct qr_span *span) {
  qr_assert(span->is_open && qr_span_is_unused(span));
  qr_treap_remove(&set->treap, &span->node);
  qr_subtract(&set->free_units, span->count);
}

/* ---- Spans of pages:  | span | descriptors | tree | notes | the host's tags | ---- */

/* Only a checked build has notes: see note.h. */
enum { QR_NOTE_BYTES = QR_CHECKED ? 6 * sizeof(void *) + 32 : 0 };

static size_t qr_tree_offset(size_t count) {
  return sizeof(struct qr_span) + count * sizeof(struct qr_descriptor);
}

/* The notes end here, and the tags start. */
QR_COLD size_t qr_tags_offset(uintptr_t first, size_t count) {
  return qr_round_up(qr_tree_offset(count) + qr_tree_bytes(first, count), QR_LINE) +
         qr_round_up(count * QR_NOTE_BYTES, QR_LINE);
}

QR_COLD size_t qr_span_bytes(uintptr_t first, size_t count, size_t tag_size) {
  return qr_tags_offset(first, count) + count * tag_size;
}

/* The end of a formatted span's tree, where its last pair of summaries is. */
static uintptr_t qr_span_notes(const struct qr_span *span) {
  const struct qr_tree *tree = &span->tree;
  unsigned height = qr_tree_height(tree);
  const struct qr_summary *end = qr_summary_at(tree, height, qr_level_start(tree, height) + 2);
  return qr_round_up((uintptr_t)end, QR_LINE);
}

static uintptr_t qr_span_tags(const struct qr_span *span) {
  return qr_span_notes(span) + qr_round_up(span->count * QR_NOTE_BYTES, QR_LINE);
}

QR_INLINE struct qr_descriptor *qr_descriptor_in(struct qr_span *span, uintptr_t page) {
  qr_assert(qr_hands_out(span, page));
  return &span->descriptors[page - span->first];
}

QR_INLINE struct qr_span *qr_span_before(const struct qr_descriptor *first) {
  return qr_container_of(first, struct qr_span, descriptors);
}

/* The index leads straight to a descriptor, since that is all that a free needs. From there, each
 * step back clears the lowest set bit of the descriptor's position, and the span is just before
 * position 0. It needs no lock. */
static struct qr_span *qr_span_of_descriptor(const struct qr_descriptor *descriptor) {
  while (descriptor->step) descriptor -= (size_t)1 << (descriptor->step - 1);
  return qr_span_before(descriptor);
}

static uint8_t qr_step_for(size_t position) {
  return (uint8_t)(position ? qr_lowest_bit(position) + 1 : 0);
}

/* Lays out all that follows the span, with every page free. No other CPU reads it yet, so this
 * needs no lock. */
QR_COLD void qr_span_format(struct qr_span *span, size_t tag_size) {
  qr_poison(qr_address_of(span->first), span->count * QR_PAGE);
  for (size_t i = 0; i < span->count; i++) {
    struct qr_descriptor *descriptor = &span->descriptors[i];
    descriptor->state = QR_PLAIN_PAGE;
    descriptor->start = (uint16_t)qr_address_of(span->first + i);
    descriptor->mark = QR_FREE;
    descriptor->step = qr_step_for(i);
    descriptor->link = (uintptr_t)&descriptor->mark;
  }
  qr_tree_format(&span->tree, (char *)span + qr_tree_offset(span->count), span->first, span->count);
  qr_span_free_all(span);
  qr_assert(qr_span_tags(span) == (uintptr_t)span + qr_tags_offset(span->first, span->count));
  uintptr_t end = qr_span_tags(span) + span->count * tag_size;
  qr_zero((void *)qr_span_notes(span), end - qr_span_notes(span));
}

#endif
