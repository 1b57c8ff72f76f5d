/* Free units, which are pages or an arena's lines: a bitmap under a binary tree of summaries. Each
 * word of the bitmap is a leaf. Neighbours coalesce by being neighbours, and one descent finds the
 * highest run of a given length, alignment and limit.
 *
 * A unit is named by its address over its size. Unit 0 is never free, so 0 means none. */
#ifndef QR_TREE_H
#define QR_TREE_H

#include "../base/bytes.h"

/* The free units under a node of the tree, as the lengths of four runs. Units 8 to 13 are a natural
 * run: 6 rounds up to 8, and they start at a multiple of 8. Units 9 to 14 are not. */
struct qr_summary {
  uint32_t prefix, suffix; /* at its low end, and at its high end */
  uint32_t longest;
  uint32_t natural; /* the longest that is aligned to the next power of two of its length */
};

/* Leaves are numbered from the origin, as if the tree were complete. Only those that have units of
 * the span exist, and only the summaries above them. Level 0 has a summary for each leaf. */
struct qr_tree {
  uintptr_t origin;  /* the unit at bit 0 of leaf 0; aligned to the tree's size */
  qr_word *leaves;   /* a bit is set for a free unit */
  uintptr_t *levels; /* for each level, where its summaries would start if they began at leaf 0 */
  uint32_t first_leaf, last_leaf;
};

enum { QR_MOST_UNITS = (1 << 30) - 1 }; /* so that no summary overflows */

static unsigned qr_tree_height(const struct qr_tree *tree) {
  if (tree->first_leaf == tree->last_leaf) return 0;
  return qr_highest_bit(tree->first_leaf ^ tree->last_leaf) + 1;
}

QR_INLINE struct qr_summary *qr_summary_at(const struct qr_tree *tree, unsigned level,
                                           size_t index) {
  return (struct qr_summary *)(tree->levels[level] + index * sizeof(struct qr_summary));
}

static struct qr_summary *qr_tree_root(const struct qr_tree *tree) {
  unsigned height = qr_tree_height(tree);
  return qr_summary_at(tree, height, tree->first_leaf >> height);
}

QR_INLINE uintptr_t qr_first_unit(const struct qr_tree *tree, unsigned level, size_t index) {
  return tree->origin + (index << level << QR_WORD_SHIFT);
}

QR_INLINE size_t qr_leaf_of(const struct qr_tree *tree, uintptr_t unit) {
  return (unit - tree->origin) / QR_WORD_BITS;
}

QR_INLINE qr_word *qr_leaf(const struct qr_tree *tree, size_t index) {
  qr_assert(index >= tree->first_leaf && index <= tree->last_leaf);
  return &tree->leaves[index - tree->first_leaf];
}

/* ---- Layout:  | levels | leaves | summaries of level 0 | of level 1 | ... ---- */

/* Works out which leaves a tree of some units has. */
static void qr_tree_shape(struct qr_tree *tree, uintptr_t first, size_t count) {
  qr_assert(count && count <= QR_MOST_UNITS);
  size_t size = QR_WORD_BITS;
  while (size < count) size *= 2;
  tree->origin = qr_round_down(first, size);
  tree->first_leaf = (uint32_t)qr_leaf_of(tree, first);
  tree->last_leaf = (uint32_t)qr_leaf_of(tree, first + count - 1);
}

/* A level is padded to whole pairs of siblings, so that every parent has two children to read. */
static size_t qr_level_start(const struct qr_tree *tree, unsigned level) {
  return qr_round_down(tree->first_leaf >> level, 2);
}

/* How many bytes come before a level's summaries. */
QR_COLD size_t qr_level_offset(const struct qr_tree *tree, unsigned level) {
  size_t words = qr_tree_height(tree) + 1 + (tree->last_leaf - tree->first_leaf + 1);
  size_t summaries = 0;
  for (unsigned lower = 0; lower < level; lower++)
    summaries += qr_round_up((tree->last_leaf >> lower) + 1, 2) - qr_level_start(tree, lower);
  return words * sizeof(qr_word) + summaries * sizeof(struct qr_summary);
}

QR_COLD size_t qr_tree_bytes(uintptr_t first, size_t count) {
  struct qr_tree tree;
  qr_tree_shape(&tree, first, count);
  return qr_level_offset(&tree, qr_tree_height(&tree) + 1);
}

/* What levels has for a level. */
static uintptr_t qr_level_origin(const struct qr_tree *tree, unsigned level) {
  size_t missing = qr_level_start(tree, level) * sizeof(struct qr_summary);
  return (uintptr_t)tree->levels + qr_level_offset(tree, level) - missing;
}

/* Lays a tree out in qr_tree_bytes of storage, with no unit free. */
QR_COLD void qr_tree_format(struct qr_tree *tree, void *storage, uintptr_t first, size_t count) {
  qr_tree_shape(tree, first, count);
  unsigned height = qr_tree_height(tree);
  qr_zero(storage, qr_level_offset(tree, height + 1));
  tree->levels = storage;
  tree->leaves = tree->levels + height + 1;
  for (unsigned level = 0; level <= height; level++)
    tree->levels[level] = qr_level_origin(tree, level);
}

/* ---- Keeping the summaries right ---- */

/* Entry n has the bits whose index is a multiple of 2 to the n. */
static const qr_word qr_multiples[] = {~(qr_word)0,
                                       ~(qr_word)0 / 3,
                                       ~(qr_word)0 / 0xf,
                                       ~(qr_word)0 / 0xff,
                                       ~(qr_word)0 / 0xffff,
                                       ~(qr_word)0 / 0xffffffffu,
                                       1};

/* The next two take a word that has both kinds of bit. In them, starts has the bits at which a run
 * of the length so far begins; starts & starts >> n has those of runs that are n longer. */

/* Lengthens a run by less than its length, as far as one that starts at an allowed bit goes on. */
QR_INLINE unsigned qr_lengthen(qr_word starts, unsigned length, qr_word allowed) {
  for (unsigned step = length / 2; step; step /= 2) {
    qr_word longer = starts & starts >> step;
    if (!(longer & allowed)) continue;
    starts = longer;
    length += step;
  }
  return length;
}

static unsigned qr_longest_run(qr_word starts) {
  unsigned length = 1;
  for (; starts & starts >> length; length *= 2) starts &= starts >> length;
  return qr_lengthen(starts, length, ~(qr_word)0);
}

static unsigned qr_longest_natural_run(qr_word starts) {
  unsigned length = 1;
  const qr_word *allowed = &qr_multiples[1]; /* for any run above length, up to twice that */
  for (; starts & starts >> length & *allowed; allowed++) {
    starts &= starts >> length;
    length *= 2;
  }
  return qr_lengthen(starts, length, *allowed);
}

static void qr_summarise_leaf(struct qr_summary *sum, qr_word bits) {
  if (!bits || !~bits) {
    sum->prefix = sum->suffix = sum->longest = sum->natural = bits ? QR_WORD_BITS : 0;
    return;
  }
  sum->prefix = qr_lowest_bit(~bits);
  sum->suffix = QR_WORD_BITS - 1 - qr_highest_bit(~bits);
  sum->longest = qr_longest_run(bits);
  sum->natural = qr_longest_natural_run(bits);
}

/* What a parent should say, given its low child. Each child has half units. */
QR_INLINE void qr_summarise(struct qr_summary *sum, const struct qr_summary *low, uint32_t half) {
  const struct qr_summary *high = low + 1;
  sum->prefix = low->prefix;
  if (low->prefix == half) sum->prefix += high->prefix;
  sum->suffix = high->suffix;
  if (high->suffix == half) sum->suffix += low->suffix;
  uint32_t across = low->suffix + high->prefix;
  sum->longest = (uint32_t)qr_max(qr_max(low->longest, high->longest), across);
  /* A run that crosses the middle is natural only if it starts where the parent does. */
  sum->natural = (uint32_t)qr_max(qr_max(low->natural, high->natural), sum->prefix);
}

QR_INLINE bool qr_same_summary(const struct qr_summary *a, const struct qr_summary *b) {
  return a->longest == b->longest && a->prefix == b->prefix && a->suffix == b->suffix &&
         a->natural == b->natural;
}

/* Brings the summaries above some leaves up to date. False if the root's is sure to be the same. */
static bool qr_tree_refresh(const struct qr_tree *tree, size_t first, size_t last) {
  for (size_t index = first; index <= last; index++)
    qr_summarise_leaf(qr_summary_at(tree, 0, index), *qr_leaf(tree, index));
  unsigned height = qr_tree_height(tree);
  for (unsigned level = 0; level < height; level++) {
    first /= 2;
    last /= 2;
    for (size_t index = first; index <= last; index++) {
      struct qr_summary sum;
      struct qr_summary *parent = qr_summary_at(tree, level + 1, index);
      qr_summarise(&sum, qr_summary_at(tree, level, 2 * index), (uint32_t)QR_WORD_BITS << level);
      if (first == last && qr_same_summary(parent, &sum)) return false;
      parent->prefix = sum.prefix;
      parent->suffix = sum.suffix;
      parent->longest = sum.longest;
      parent->natural = sum.natural;
    }
  }
  return true;
}

/* Makes a run of free units taken, or a run of taken units free. The summaries then lag. */
QR_OUTLINE void qr_tree_toggle(const struct qr_tree *tree, uintptr_t unit, size_t count) {
  for (uintptr_t stop = unit + count; unit < stop; unit = qr_next_word(unit))
    *qr_leaf(tree, qr_leaf_of(tree, unit)) ^= qr_bit_range(unit, stop - unit);
}

/* ---- Reading the bitmap, which is never out of date ---- */

QR_INLINE bool qr_is_free(const struct qr_tree *tree, uintptr_t unit) {
  return *qr_leaf(tree, qr_leaf_of(tree, unit)) & qr_bit(unit);
}

/* The first unit from unit on, and before stop, that is taken; or stop. */
static uintptr_t qr_end_of_free(const struct qr_tree *tree, uintptr_t unit, uintptr_t stop) {
  for (; unit < stop; unit = qr_next_word(unit)) {
    qr_word taken = ~*qr_leaf(tree, qr_leaf_of(tree, unit)) & qr_bit_range(unit, stop - unit);
    if (taken) return qr_round_down(unit, QR_WORD_BITS) + qr_lowest_bit(taken);
  }
  return stop;
}

/* For assertions. */
static bool qr_none_is_free(const struct qr_tree *tree, uintptr_t unit, uintptr_t stop) {
  for (; unit < stop; unit = qr_next_word(unit))
    if (*qr_leaf(tree, qr_leaf_of(tree, unit)) & qr_bit_range(unit, stop - unit)) return false;
  return true;
}

#endif
