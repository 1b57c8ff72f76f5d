/* A span is one stretch of memory with a tree of its free units: a region, a piece from the host,
 * or an arena. Spans of a kind form a set: a treap ordered by address, in which each knows the best
 * free runs of its subtree. Everything here needs the pool's lock, unless it says otherwise. */
#ifndef QR_SPAN_H
#define QR_SPAN_H

#include "../base/atomic.h"
#include "tree.h"

enum { QR_BORROWED = 1, QR_KEPT /* never to go back */ };

struct qr_span {
  /* Fixed, once count is set. Until then the span only claims its bytes. */
  uintptr_t first; /* of the units that it hands out */
  size_t count;
  struct qr_page *pages;           /* their descriptors; NULL in an arena */
  uintptr_t first_byte, last_byte; /* as given */
  struct qr_tree tree;
  qr_word borrowed; /* 0, or else it is from get_pages */

  struct qr_span *child[2], *parent;
  uint32_t own_longest, own_natural; /* its tree's, or 0 until it is open */
  uint32_t longest, natural;         /* the best in its subtree */
  uint32_t links_seal, seal;
};

struct qr_spans {
  struct qr_span *root;
  qr_word free_units; /* anyone may read it */
  uint32_t links_seal;
};

QR_INLINE bool qr_hands_out(const struct qr_span *span, uintptr_t unit) {
  return unit - span->first < qr_load(&span->count, QR_ACQUIRE);
}

static inline bool qr_span_is_unused(const struct qr_span *span) {
  return span->count && span->own_longest == span->count;
}

/* The lowest span that ends at or after an address. A set that never loses a span may be searched
 * with no lock; an insertion can then hide a span, but not give a wrong one that holds the address.
 */
QR_OUTLINE struct qr_span *qr_span_from(struct qr_spans *set, uintptr_t address) {
  struct qr_span *found = NULL;
  for (struct qr_span *span = qr_load(&set->root, QR_ACQUIRE); span;) {
    bool higher = address > span->last_byte;
    if (!higher) found = span;
    if (!higher && address >= span->first_byte) break;
    span = qr_load(&span->child[higher], QR_ACQUIRE);
  }
  return found;
}

QR_OUTLINE struct qr_span *qr_span_holding(struct qr_spans *set, uintptr_t address) {
  struct qr_span *span = qr_span_from(set, address);
  return span && span->first_byte <= address ? span : NULL;
}

QR_COLD bool qr_overlaps(struct qr_spans *set, uintptr_t base, size_t size) {
  const struct qr_span *span = qr_span_from(set, base);
  return size && span && span->first_byte <= base + (size - 1);
}

/* Works out the best runs of a span's subtree again. True if they have changed. */
QR_INLINE bool qr_span_gather(struct qr_span *span) {
  size_t longest = span->own_longest, natural = span->own_natural;
  for (unsigned side = 0; side < 2; side++) {
    if (!span->child[side]) continue;
    longest = qr_max(longest, span->child[side]->longest);
    natural = qr_max(natural, span->child[side]->natural);
  }
  bool changed = span->longest != longest || span->natural != natural;
  span->longest = (uint32_t)longest, span->natural = (uint32_t)natural;
  return changed;
}

QR_OUTLINE void qr_span_regather(struct qr_span *span) {
  while (span && qr_span_gather(span)) span = span->parent;
}

QR_INLINE void qr_span_changed(struct qr_span *span) {
  const struct qr_summary *root = qr_tree_root(&span->tree);
  span->own_longest = root->longest, span->own_natural = root->natural;
  qr_span_regather(span);
}

QR_OUTLINE void qr_span_climb(struct qr_span *span, size_t first, size_t last, bool is_open) {
  if (qr_tree_refresh(&span->tree, first, last) && is_open) qr_span_changed(span);
}

/* After some leaves of a span's tree have changed. One that is not yet open needs no lock. */
QR_OUTLINE void qr_span_refresh(struct qr_span *span, size_t first, size_t last, bool is_open) {
  for (size_t index = first; index <= last; index++)
    qr_summarise_leaf(qr_node(&span->tree, 0, index), *qr_leaf(&span->tree, index));
  qr_span_climb(span, first, last, is_open);
}

/* Makes a run of free units taken, or a run of taken units free. */
QR_OUTLINE void qr_span_toggle(struct qr_span *span, uintptr_t unit, size_t count, bool is_open) {
  size_t first = qr_leaf_of(&span->tree, unit), last = qr_leaf_of(&span->tree, unit + count - 1);
  qr_word *leaf = qr_leaf(&span->tree, first);
  for (uintptr_t stop = unit + count; unit < stop; unit = (unit | (QR_WORD_BITS - 1)) + 1)
    *leaf++ ^= qr_bit_range(unit, stop - unit);
  qr_span_refresh(span, first, last, is_open);
}

static inline uint32_t qr_span_seal(const struct qr_span *span) {
  return qr_seal(span, span->child) + qr_seal(span + 1, span->tree.leaves);
}

QR_INLINE uint32_t qr_links_seal(const struct qr_span *span) {
  return (uint32_t)qr_scramble((uintptr_t)span->child[0] + 3 * (uintptr_t)span->child[1] +
                               5 * (uintptr_t)span->parent);
}

/* Hangs a span, or NULL, under a parent, or at the root if that is NULL. */
QR_COLD void qr_span_hang(struct qr_spans *set, struct qr_span *parent, unsigned side,
                          struct qr_span *span) {
  qr_store(parent ? &parent->child[side] : &set->root, span, QR_RELEASE);
  if (parent) parent->links_seal = qr_links_seal(parent);
  if (!parent) set->links_seal = (uint32_t)qr_scramble((uintptr_t)span);
  if (span) span->parent = parent, span->links_seal = qr_links_seal(span);
}

QR_INLINE unsigned qr_side_of(const struct qr_span *span) {
  return span->parent && span->parent->child[1] == span;
}

/* Lifts a span over its parent. In this order a reader with no lock meets no cycle. */
QR_COLD void qr_span_rotate(struct qr_spans *set, struct qr_span *span) {
  struct qr_span *parent = span->parent;
  unsigned side = qr_side_of(span);
  qr_span_hang(set, parent, side, span->child[!side]);
  qr_span_hang(set, parent->parent, qr_side_of(parent), span);
  qr_span_hang(set, span, !side, parent);
  span->longest = parent->longest, span->natural = parent->natural;
  qr_span_gather(parent);
}

/* A parent outranks its children. Random ranks keep the depth near the logarithm. */
QR_INLINE qr_word qr_rank(const struct qr_span *span) {
  return span ? qr_scramble(span->first_byte) | 1 : 0;
}

/* Claims a span's bytes. The rest of the span must be zero, or ready. */
QR_COLD void qr_span_insert(struct qr_spans *set, struct qr_span *span) {
  struct qr_span *parent = NULL;
  unsigned side = 0;
  for (struct qr_span *at = set->root; at; parent = at, at = at->child[side])
    side = span->first_byte > at->first_byte;
  qr_span_hang(set, parent, side, span);
  while (span->parent && qr_rank(span) > qr_rank(span->parent)) qr_span_rotate(set, span);
}

/* Starts handing out an inserted span's units, which its tree has as free. */
QR_COLD void qr_span_open(struct qr_spans *set, struct qr_span *span, size_t count) {
  if (!span->count) qr_store(&span->count, count, QR_RELEASE);
  span->seal = qr_span_seal(span);
  qr_add(&set->free_units, count);
  qr_span_changed(span);
}

QR_COLD void qr_span_remove(struct qr_spans *set, struct qr_span *span) {
  qr_assert(qr_span_is_unused(span));
  while (span->child[0] || span->child[1])
    qr_span_rotate(set, span->child[qr_rank(span->child[1]) > qr_rank(span->child[0])]);
  qr_span_hang(set, span->parent, qr_side_of(span), NULL);
  qr_span_regather(span->parent);
  qr_add(&set->free_units, -span->count);
}

/* Some units of a span; none if the span is NULL. */
struct qr_place {
  struct qr_span *span;
  uintptr_t unit;
};

/* The first unit of the highest fit in a set, or 0. The walk knows where it is by where it came
 * from. */
QR_OUTLINE uintptr_t qr_spans_find(const struct qr_spans *set, size_t units, size_t align,
                                   uintptr_t limit) {
  struct qr_want want = {units, align, limit, QR_GAMBLES};
  for (struct qr_span *span = set->root, *from = NULL, *next; span; from = span, span = next) {
    bool down = from == span->parent, reachable = span->first < limit;
    uintptr_t unit;
    next = span->parent;
    if (down ? !qr_worth_entering(span->longest, span->natural, &want) : from == span->child[0])
      continue;
    if (down && reachable && span->child[1])
      next = span->child[1];
    else if (reachable && span->own_longest >= units && (unit = qr_tree_find(&span->tree, &want)))
      return unit;
    else if (span->child[0])
      next = span->child[0];
  }
  return 0;
}

/* Counts a run that is about to be taken, or given back. */
QR_INLINE void qr_span_account(struct qr_spans *set, const struct qr_span *span, uintptr_t unit,
                               size_t count, bool take) {
  qr_assert(unit >= span->first && count <= span->first + span->count - unit);
  qr_assert(qr_tree_scan(&span->tree, unit, unit + count, take) == unit + count);
  qr_add(&set->free_units, take ? -count : count);
}

#endif
