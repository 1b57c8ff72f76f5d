/* A region's free pages: a bitmap, under a binary tree of summaries. Neighbours coalesce by being
 * neighbours, and one descent finds the highest run of a given length, alignment and limit. */
#ifndef QR_TREE_H
#define QR_TREE_H

#include "layout.h"

/* How many nodes a search enters that may, but need not, hold a fit. It keeps the cost flat. */
enum { QR_GAMBLES = 64 };

/* How far the stale range may grow by joining neighbours, and how many leaves may lie between them.
 * They bound the work that is put off. */
enum { QR_STALE_LEAVES = 32, QR_STALE_GAP = 2 };

/* A level stores the nodes that cover the region, padded to whole pairs of siblings. */
static inline size_t qr_level_start(const struct qr_tree *tree, unsigned level) {
  return tree->first_leaf >> level & ~(size_t)1;
}

static inline size_t qr_level_length(const struct qr_tree *tree, unsigned level) {
  return (tree->last_leaf >> level | 1) + 1 - qr_level_start(tree, level);
}

static inline struct qr_summary *qr_node(const struct qr_tree *tree, unsigned level, size_t index) {
  return &tree->levels[level][index - qr_level_start(tree, level)];
}

static inline uintptr_t qr_node_page(const struct qr_tree *tree, unsigned level, size_t index) {
  return tree->origin + (index << level << QR_WORD_SHIFT);
}

static inline size_t qr_leaf_of(const struct qr_tree *tree, uintptr_t page) {
  return (page - tree->origin) / QR_WORD_BITS;
}

static inline qr_word *qr_leaf(const struct qr_tree *tree, size_t index) {
  return &tree->leaves[index - tree->first_leaf];
}

/* Lays out a tree for these pages at an address, and returns the bytes that it takes there. */
static size_t qr_tree_plan(struct qr_tree *tree, uintptr_t at, uintptr_t first_page, size_t pages) {
  size_t span = QR_WORD_BITS;
  while (span < pages) span *= 2;
  tree->origin = first_page & ~(span - 1);
  tree->first_leaf = qr_leaf_of(tree, first_page);
  tree->last_leaf = qr_leaf_of(tree, first_page + pages - 1);
  tree->stale_first = tree->stale_end = 0;
  tree->leaves = (qr_word *)at;
  size_t size = (tree->last_leaf - tree->first_leaf + 1) * sizeof(qr_word);
  for (unsigned level = 0;; level++) {
    tree->height = level;
    tree->levels[level] = (struct qr_summary *)(at + size);
    size += qr_level_length(tree, level) * sizeof(struct qr_summary);
    if (tree->first_leaf >> level == tree->last_leaf >> level) return size;
  }
}

QR_INLINE void qr_summarise_leaf(struct qr_summary *sum, qr_word bits) {
  sum->prefix = sum->suffix = sum->longest = sum->natural = 0;
  while (bits) {
    unsigned start, end = qr_take_bit_run(&bits, &start);
    if (start == 0) sum->prefix = end;
    if (end == QR_WORD_BITS) sum->suffix = end - start;
    sum->longest = (uint32_t)qr_max(sum->longest, end - start);
    for (unsigned align; start + sum->natural < end; start += align) {
      align = start ? start & -start : QR_WORD_BITS;
      sum->natural = (uint32_t)qr_max(sum->natural, qr_min(align, end - start));
    }
  }
}

/* What a node should say, given the level below it. */
QR_INLINE void qr_summarise(struct qr_summary *sum, const struct qr_tree *tree, unsigned level,
                            size_t index) {
  if (level == 0) {
    qr_summarise_leaf(sum, *qr_leaf(tree, index));
    return;
  }
  const struct qr_summary *low = qr_node(tree, level - 1, 2 * index), *high = low + 1;
  uint32_t half = (uint32_t)QR_WORD_BITS << (level - 1);
  sum->prefix = low->prefix + (low->prefix == half ? high->prefix : 0);
  sum->suffix = high->suffix + (high->suffix == half ? low->suffix : 0);
  sum->longest = (uint32_t)qr_max(qr_max(low->longest, high->longest), low->suffix + high->prefix);
  sum->natural = (uint32_t)qr_max(qr_max(low->natural, high->natural), sum->prefix);
}

QR_INLINE bool qr_same_summary(const struct qr_summary *a, const struct qr_summary *b) {
  return a->prefix == b->prefix && a->suffix == b->suffix && a->longest == b->longest &&
         a->natural == b->natural;
}

/* Brings the summaries up to date. That waits for the next search, so that a row of slabs taken or
 * given back climbs the tree once. */
QR_OUTLINE void qr_tree_refresh(struct qr_tree *tree) {
  size_t first = tree->stale_first, last = tree->stale_end - 1;
  bool changed = tree->stale_end;
  for (unsigned level = 0; changed && level <= tree->height; level++, first /= 2, last /= 2) {
    changed = false;
    for (size_t index = first; index <= last; index++) {
      struct qr_summary sum, *node = qr_node(tree, level, index);
      qr_summarise(&sum, tree, level, index);
      if (qr_same_summary(node, &sum)) continue;
      changed = true;
      node->prefix = sum.prefix, node->suffix = sum.suffix;
      node->longest = sum.longest, node->natural = sum.natural;
    }
  }
  tree->stale_first = tree->stale_end = 0;
}

/* Makes a run of free pages taken, or a run of taken pages free. */
QR_OUTLINE void qr_tree_flip(struct qr_tree *tree, uintptr_t page, size_t pages) {
  size_t first = qr_leaf_of(tree, page), end = qr_leaf_of(tree, page + pages - 1) + 1;
  if (first > tree->stale_end + QR_STALE_GAP || end + QR_STALE_GAP < tree->stale_first ||
      tree->stale_end - tree->stale_first >= QR_STALE_LEAVES)
    qr_tree_refresh(tree);
  tree->stale_first = tree->stale_end ? qr_min(tree->stale_first, first) : first;
  tree->stale_end = qr_max(tree->stale_end, end);
  qr_word *leaf = qr_leaf(tree, first);
  for (uintptr_t stop = page + pages; page < stop; page = (page | (QR_WORD_BITS - 1)) + 1)
    *leaf++ ^= qr_bit_range(page, stop - page);
  if (end - first > QR_STALE_LEAVES) qr_tree_refresh(tree);
}

/* The first page from page on, and before end, that is not as said; or end. */
QR_OUTLINE uintptr_t qr_tree_scan(const struct qr_tree *tree, uintptr_t page, uintptr_t end,
                                  bool free) {
  for (; page < end; page = (page | (QR_WORD_BITS - 1)) + 1) {
    qr_word leaf = *qr_leaf(tree, qr_leaf_of(tree, page));
    qr_word others = (free ? ~leaf : leaf) & qr_bit_range(page, end - page);
    if (others) return page - page % QR_WORD_BITS + qr_lowest_bit(others);
  }
  return end;
}

static inline bool qr_tree_has_slab(const struct qr_tree *tree, uintptr_t page) {
  return !(~*qr_leaf(tree, qr_leaf_of(tree, page)) & qr_bit_range(page, QR_SLAB_PAGES));
}

/* The highest place for a request within the pages [start, end), or 0. */
static inline uintptr_t qr_fit(const struct qr_want *want, uintptr_t start, uintptr_t end) {
  end = qr_min(end, want->limit);
  if (end < start + want->pages) return 0;
  uintptr_t page = (end - want->pages) & ~(want->align - 1);
  return page >= start ? page : 0;
}

static inline uintptr_t qr_fit_leaf(const struct qr_tree *tree, size_t index,
                                    const struct qr_want *want) {
  uintptr_t base = qr_node_page(tree, 0, index), best = 0;
  for (qr_word bits = *qr_leaf(tree, index); bits;) {
    unsigned start, end = qr_take_bit_run(&bits, &start);
    best = qr_max(best, qr_fit(want, base + start, base + end));
  }
  return best;
}

/* A fit in the run that crosses from a low sibling into the high one, which is at index. */
static inline uintptr_t qr_fit_across(const struct qr_tree *tree, unsigned level, size_t index,
                                      const struct qr_want *want) {
  const struct qr_summary *high = qr_node(tree, level, index), *low = high - 1;
  uintptr_t middle = qr_node_page(tree, level, index);
  return qr_fit(want, middle - low->suffix, middle + high->prefix);
}

/* Unaligned and naturally aligned requests never gamble: for them, possible is certain. */
static inline bool qr_worth_entering(const struct qr_summary *node, const struct qr_want *want,
                                     unsigned *gambles) {
  if (node->longest < want->pages || node->natural < qr_min(want->pages, want->align)) return false;
  if (node->longest >= want->pages + want->align - 1) return true;
  if (node->natural >= qr_max(want->pages, want->align / 2 + 1)) return true;
  if (!*gambles) return false;
  --*gambles;
  return true;
}

/* Searches from high addresses to low, without recursion. Returns a page, or 0. The tree must be
 * fresh. */
QR_OUTLINE uintptr_t qr_tree_find(const struct qr_tree *tree, const struct qr_want *want) {
  unsigned level = tree->height, gambles = QR_GAMBLES;
  for (size_t index = tree->first_leaf >> level;;) {
    uintptr_t page;
    if (qr_node_page(tree, level, index) < want->limit &&
        qr_worth_entering(qr_node(tree, level, index), want, &gambles)) {
      if (level) {
        level--, index = 2 * index + 1;
        continue;
      }
      if ((page = qr_fit_leaf(tree, index, want))) return page;
    }
    while (level < tree->height && index % 2 == 0) level++, index /= 2;
    if (level == tree->height) return 0;
    if ((page = qr_fit_across(tree, level, index--, want))) return page;
  }
}

#endif
