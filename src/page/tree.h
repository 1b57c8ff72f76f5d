/* Free units (pages, or an arena's lines): a bitmap under a binary tree of summaries. Neighbours
 * coalesce by being neighbours, and one descent finds the highest run of a given length, alignment
 * and limit. A unit is named by its address over its size; unit 0 is never free, so 0 means none.
 */
#ifndef QR_TREE_H
#define QR_TREE_H

#include "../base/bytes.h"

/* The free units under a node, as the lengths of four runs. */
struct qr_summary {
  uint32_t prefix, suffix, longest;
  uint32_t natural; /* the longest that is aligned to the next power of two of its length */
};

struct qr_tree {
  uintptr_t origin;  /* the unit at bit 0 of leaf 0; aligned to the tree's size */
  qr_word *leaves;   /* a bit is set for a free unit */
  uintptr_t *levels; /* for each level, where its summaries would start if they began at leaf 0 */
  uint32_t first_leaf, last_leaf; /* those that exist */
};

struct qr_want {
  size_t units, align;
  uintptr_t limit;
  /* How many more nodes the search may enter that might not hold a fit. It bounds the cost. */
  unsigned gambles;
};

#define QR_NO_LIMIT (~(uintptr_t)0)
enum { QR_GAMBLES = 64, QR_MAX_UNITS = (1 << 30) - 1 };

QR_INLINE unsigned qr_tree_height(const struct qr_tree *tree) {
  return tree->first_leaf == tree->last_leaf
             ? 0
             : qr_highest_bit(tree->first_leaf ^ tree->last_leaf) + 1;
}

QR_INLINE struct qr_summary *qr_node(const struct qr_tree *tree, unsigned level, size_t index) {
  return (struct qr_summary *)(tree->levels[level] + index * sizeof(struct qr_summary));
}

static inline struct qr_summary *qr_tree_root(const struct qr_tree *tree) {
  unsigned height = qr_tree_height(tree);
  return qr_node(tree, height, tree->first_leaf >> height);
}

QR_INLINE uintptr_t qr_node_unit(const struct qr_tree *tree, unsigned level, size_t index) {
  return tree->origin + (index << level << QR_WORD_SHIFT);
}

QR_INLINE size_t qr_leaf_of(const struct qr_tree *tree, uintptr_t unit) {
  return (unit - tree->origin) / QR_WORD_BITS;
}

QR_INLINE qr_word *qr_leaf(const struct qr_tree *tree, size_t index) {
  return &tree->leaves[index - tree->first_leaf];
}

/* Says how many bytes a tree of these units takes. Given zeroed room, it lays the tree out there.
 * A level holds the nodes that cover the units, padded to whole pairs of siblings. */
QR_COLD size_t qr_tree_plan(struct qr_tree *tree, void *room, uintptr_t first, size_t count) {
  size_t size = QR_WORD_BITS;
  while (size < count) size *= 2;
  tree->origin = first & ~(size - 1);
  tree->first_leaf = (uint32_t)qr_leaf_of(tree, first);
  tree->last_leaf = (uint32_t)qr_leaf_of(tree, first + count - 1);
  unsigned height = qr_tree_height(tree);
  tree->levels = room;
  tree->leaves = (qr_word *)((uintptr_t)room + (height + 1) * sizeof(qr_word));
  size_t bytes = (height + 2 + tree->last_leaf - tree->first_leaf) * sizeof(qr_word);
  for (unsigned level = 0; level <= height; level++) {
    size_t start = tree->first_leaf >> level & ~1u, end = (tree->last_leaf >> level | 1) + 1;
    if (room) tree->levels[level] = (uintptr_t)room + bytes - start * sizeof(struct qr_summary);
    bytes += (end - start) * sizeof(struct qr_summary);
  }
  return bytes;
}

/* The bits whose index is a multiple of 2 to some power. */
static const qr_word qr_multiples[] = {~(qr_word)0,
                                       ~(qr_word)0 / 3,
                                       ~(qr_word)0 / 0xf,
                                       ~(qr_word)0 / 0xff,
                                       ~(qr_word)0 / 0xffff,
                                       ~(qr_word)0 / 0xffffffffu,
                                       1};

/* The longest run of set bits, or the longest natural one, in a word that has both kinds of bit.
 * starts holds the bits at which a run of the length so far begins. */
QR_INLINE unsigned qr_longest_run(qr_word starts, bool natural) {
  unsigned length = 1;
  qr_word allowed;
  for (unsigned order = 1;; order++, length *= 2) {
    allowed = natural ? qr_multiples[order] : ~(qr_word)0;
    if (!(starts & starts >> length & allowed)) break;
    starts &= starts >> length;
  }
  for (unsigned step = length / 2; step; step /= 2)
    if (starts & starts >> step & allowed) starts &= starts >> step, length += step;
  return length;
}

QR_OUTLINE void qr_summarise_leaf(struct qr_summary *sum, qr_word bits) {
  sum->prefix = sum->suffix = sum->longest = sum->natural = bits ? QR_WORD_BITS : 0;
  if (!bits || !~bits) return;
  sum->prefix = qr_lowest_bit(~bits);
  sum->suffix = QR_WORD_BITS - 1 - qr_highest_bit(~bits);
  sum->longest = qr_longest_run(bits, false);
  sum->natural = qr_longest_run(bits, true);
}

QR_INLINE uint32_t qr_longer(uint32_t a, uint32_t b) { return a > b ? a : b; }

/* What a node should say, given its two children, which have half units each. */
QR_INLINE void qr_summarise(struct qr_summary *sum, const struct qr_summary *low, uint32_t half) {
  const struct qr_summary *high = low + 1;
  sum->prefix = low->prefix + (low->prefix == half ? high->prefix : 0);
  sum->suffix = high->suffix + (high->suffix == half ? low->suffix : 0);
  sum->longest = qr_longer(qr_longer(low->longest, high->longest), low->suffix + high->prefix);
  sum->natural = qr_longer(qr_longer(low->natural, high->natural), sum->prefix);
}

QR_INLINE bool qr_same_summary(const struct qr_summary *a, const struct qr_summary *b) {
  return a->longest == b->longest && a->prefix == b->prefix && a->suffix == b->suffix &&
         a->natural == b->natural;
}

/* Brings the summaries above some leaves' own up to date. False if the root is the same. */
QR_INLINE bool qr_tree_refresh(const struct qr_tree *tree, size_t first, size_t last) {

  size_t differing = tree->first_leaf ^ tree->last_leaf;
  uint32_t half = QR_WORD_BITS;
  for (const uintptr_t *level = tree->levels; differing; level++, half *= 2, differing /= 2) {
    size_t index = first /= 2;
    last /= 2;
    do {
      struct qr_summary sum, *node = (struct qr_summary *)(level[1] + index * sizeof sum);
      qr_summarise(&sum, (struct qr_summary *)(level[0] + 2 * index * sizeof sum), half);
      if (first == last && qr_same_summary(node, &sum)) return false;
      node->prefix = sum.prefix, node->suffix = sum.suffix;
      node->longest = sum.longest, node->natural = sum.natural;
    } while (index++ < last);
  }
  return true;
}

/* The first unit from unit on, and before stop, that is not as said; or stop. */
QR_COLD uintptr_t qr_tree_scan(const struct qr_tree *tree, uintptr_t unit, uintptr_t stop,
                               bool is_free) {
  for (; unit < stop; unit = (unit | (QR_WORD_BITS - 1)) + 1) {
    qr_word leaf = *qr_leaf(tree, qr_leaf_of(tree, unit));
    qr_word others = (is_free ? ~leaf : leaf) & qr_bit_range(unit, stop - unit);
    if (others) return unit - unit % QR_WORD_BITS + qr_lowest_bit(others);
  }
  return stop;
}

QR_INLINE uintptr_t qr_fit_leaf(const struct qr_tree *tree, size_t index,
                                const struct qr_want *want) {
  uintptr_t base = qr_node_unit(tree, 0, index);
  qr_word starts = *qr_leaf(tree, index) & qr_bit_range(0, want->limit - base);
  for (size_t length = 1, step; length < want->units; length += step)
    starts &= starts >> (step = qr_min(length, want->units - length));
  starts &= qr_multiples[qr_lowest_bit(want->align | QR_WORD_BITS)];
  return starts && !(base & (want->align - 1)) ? base + qr_highest_bit(starts) : 0;
}

/* A fit in the run that crosses from a low sibling into the high one, which is at index. */
QR_INLINE uintptr_t qr_fit_across(const struct qr_tree *tree, unsigned level, size_t index,
                                  const struct qr_want *want) {
  const struct qr_summary *high = qr_node(tree, level, index), *low = high - 1;
  uintptr_t middle = qr_node_unit(tree, level, index), start = middle - low->suffix;
  uintptr_t stop = qr_min(middle + high->prefix, want->limit);
  uintptr_t unit = (stop - want->units) & ~(want->align - 1);
  return stop >= start + want->units && unit >= start ? unit : 0;
}

/* Unaligned and naturally aligned requests never gamble: for them, possible is certain. */
QR_INLINE bool qr_worth_entering(size_t longest, size_t natural, struct qr_want *want) {
  if (longest < want->units) return false;
  if (longest >= want->units + want->align - 1) return true;
  if (natural < qr_min(want->units, want->align)) return false;
  if (natural >= qr_max(want->units, want->align / 2 + 1)) return true;
  return want->gambles && want->gambles--;
}

/* Searches from high addresses to low, without recursion. */
QR_INLINE uintptr_t qr_tree_find(const struct qr_tree *tree, struct qr_want *want) {
  unsigned height = qr_tree_height(tree), level = height;
  for (size_t index = tree->first_leaf >> level;;) {
    const struct qr_summary *node = qr_node(tree, level, index);
    uintptr_t unit;
    if (qr_node_unit(tree, level, index) < want->limit &&
        qr_worth_entering(node->longest, node->natural, want)) {
      if (level) {
        level--, index = 2 * index + 1;
        continue;
      }
      if ((unit = qr_fit_leaf(tree, index, want))) return unit;
    }
    while (level < height && index % 2 == 0) level++, index /= 2;
    if (level == height) return 0;
    if ((unit = qr_fit_across(tree, level, index--, want))) return unit;
  }
}

#endif
