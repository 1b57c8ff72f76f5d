/* Finding the highest free run that suits a request, in one tree or in a set of spans. The
 * summaries must be up to date. */
#ifndef QR_SEARCH_H
#define QR_SEARCH_H

#include "span.h"

#define QR_NO_LIMIT (~(uintptr_t)0)

struct qr_search {
  size_t units;
  size_t align;        /* in units; a power of two */
  uintptr_t limit;     /* the run ends at or before this unit */
  size_t longest_span; /* longer spans are passed over */
  unsigned guesses;    /* how many more places that may not hold a fit it can try */
};

static void qr_search_init(struct qr_search *search, size_t units, size_t align, uintptr_t limit) {
  qr_assert(units && align && qr_is_power_of_two(align));
  search->units = units;
  search->align = align;
  search->limit = limit;
  search->longest_span = QR_MOST_UNITS;
  search->guesses = QR_MOST_GUESSES;
}

/* The first unit of the highest aligned run of some units between start and stop, or 0. */
static uintptr_t qr_highest_fit(uintptr_t start, uintptr_t stop, size_t units, size_t align) {
  if (stop < start + units) return 0;
  uintptr_t unit = qr_round_down(stop - units, align);
  return unit >= start ? unit : 0;
}

enum qr_prospect { QR_NO_FIT, QR_MAY_FIT, QR_FITS };

/* What a summary tells of the units under it, the limit aside. For a request that is unaligned, or
 * aligned to its own length, it is always sure. */
QR_INLINE enum qr_prospect qr_prospect(size_t longest, size_t natural,
                                       const struct qr_search *search) {
  if (longest < search->units) return QR_NO_FIT;
  /* However this run lies, it has an aligned start with enough after it. */
  if (longest >= search->units + search->align - 1) return QR_FITS;
  /* Any fit would begin with a natural run of this length. */
  if (natural < qr_min(search->units, search->align)) return QR_NO_FIT;
  /* A natural run of more than half the alignment starts at a multiple of it. */
  if (natural >= qr_max(search->units, search->align / 2 + 1)) return QR_FITS;
  return QR_MAY_FIT;
}

/* Says whether the search goes into a place. It pays for a doubtful one with a guess, so a heap
 * full of near misses cannot make it long. */
QR_INLINE bool qr_search_enters(struct qr_search *search, enum qr_prospect prospect) {
  if (prospect != QR_MAY_FIT) return prospect == QR_FITS;
  if (!search->guesses) return false;
  search->guesses--;
  return true;
}

/* The first unit of the highest fit within one leaf, or 0. */
static uintptr_t qr_fit_in_leaf(const struct qr_tree *tree, size_t index,
                                const struct qr_search *search) {
  uintptr_t base = qr_first_unit(tree, 0, index);
  if (base & (search->align - 1)) return 0;
  /* The bits at which a free run of the length so far starts. */
  qr_word starts = *qr_leaf(tree, index) & qr_bit_range(0, search->limit - base);
  for (size_t length = 1; length < search->units;) {
    size_t step = qr_min(length, search->units - length);
    starts &= starts >> step;
    length += step;
  }
  starts &= qr_multiples[qr_lowest_bit(search->align | QR_WORD_BITS)];
  return starts ? base + qr_highest_bit(starts) : 0;
}

/* The highest fit in the run that crosses from a low sibling into the high one, which is at index.
 */
static uintptr_t qr_fit_across(const struct qr_tree *tree, unsigned level, size_t index,
                               const struct qr_search *search) {
  const struct qr_summary *high = qr_summary_at(tree, level, index);
  const struct qr_summary *low = high - 1;
  uintptr_t middle = qr_first_unit(tree, level, index);
  uintptr_t start = middle - low->suffix;
  uintptr_t stop = qr_min(middle + high->prefix, search->limit);
  return qr_highest_fit(start, stop, search->units, search->align);
}

/* The highest fit in a whole tree, or 0. At each parent it tries the high child, then the run that
 * crosses the middle, and then the low child. It does not recurse, since a kernel's stack is small.
 */
static uintptr_t qr_tree_find(const struct qr_tree *tree, struct qr_search *search) {
  unsigned height = qr_tree_height(tree);
  unsigned level = height;
  size_t index = tree->first_leaf >> height;
  for (;;) {
    const struct qr_summary *sum = qr_summary_at(tree, level, index);
    bool enters = qr_first_unit(tree, level, index) < search->limit &&
                  qr_search_enters(search, qr_prospect(sum->longest, sum->natural, search));
    if (enters && level) {
      level--;
      index = 2 * index + 1;
      continue;
    }
    uintptr_t unit = enters ? qr_fit_in_leaf(tree, index, search) : 0;
    if (unit) return unit;
    /* Climb to the nearest high child, whose low sibling is still to be tried. */
    for (; level < height && index % 2 == 0; level++) index /= 2;
    if (level == height) return 0;
    unit = qr_fit_across(tree, level, index, search);
    if (unit) return unit;
    index--;
  }
}

/* Some units of a span; none if the span is NULL. */
struct qr_place {
  struct qr_span *span;
  uintptr_t unit;
};

/* The highest fit in one span of a set, or 0. A span that is too long costs a guess. */
static uintptr_t qr_fit_in_span(const struct qr_span *span, struct qr_search *search) {
  if (span->first >= search->limit || span->node.own_longest < search->units) return 0;
  if (span->count <= search->longest_span) return qr_tree_find(&span->tree, search);
  if (search->guesses) search->guesses--;
  return 0;
}

/* Whether a search goes into a subtree of spans. */
static bool qr_enters_subtree(const struct qr_node *node, struct qr_search *search) {
  /* If some spans may be too long, no summary can promise a fit. */
  if (search->longest_span < QR_MOST_UNITS && !search->guesses) return false;
  return qr_search_enters(search, qr_prospect(node->longest, node->natural, search));
}

/* The highest fit in a set. At each node it tries the high child, the node's own span, and the low
 * child. It needs no stack, since the node that it came from tells which is next. */
QR_OUTLINE struct qr_place qr_set_find(const struct qr_set *set, struct qr_search *search) {
  struct qr_place place;
  place.span = NULL;
  place.unit = 0;
  const struct qr_node *from = NULL;
  for (struct qr_node *node = set->treap.root; node && !place.span;) {
    struct qr_span *span = qr_span_of_node(node);
    bool from_parent = from == node->parent;
    bool is_finished = from_parent ? !qr_enters_subtree(node, search) : from == node->child[0];
    from = node;
    if (is_finished) {
      node = node->parent;
    } else if (from_parent && node->child[1] && span->first < search->limit) {
      node = node->child[1];
    } else {
      place.unit = qr_fit_in_span(span, search);
      if (place.unit) place.span = span;
      node = node->child[0] ? node->child[0] : node->parent;
    }
  }
  return place;
}

#endif
