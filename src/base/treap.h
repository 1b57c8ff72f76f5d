/* A set of disjoint ranges, as a treap: a binary search tree that stays shallow because each node
 * has a random rank, and outranks its children. Each node also knows the best that any node of its
 * subtree has to offer, so that a search can pass over whole subtrees.
 *
 * Every treap of a heap needs the pool's lock. */
#ifndef QR_TREAP_H
#define QR_TREAP_H

#include "bytes.h"

struct qr_node {
  uintptr_t first, last;             /* its range, both ends included */
  struct qr_node *child[2], *parent; /* child 1 has the higher ranges */
  uint32_t checksum;                 /* of the fields above */
  uint32_t own_longest, own_natural; /* the free runs that it offers: see page/tree.h */
  uint32_t longest, natural;         /* the best in its subtree */
  bool is_idle, has_idle;            /* it may go back to the host; one in its subtree may */
};

struct qr_treap {
  struct qr_node *root;
  uint32_t checksum;
};

/* The lowest node whose range ends at or after a key, or NULL. */
QR_OUTLINE struct qr_node *qr_treap_from(const struct qr_treap *treap, uintptr_t key) {
  struct qr_node *found = NULL;
  for (struct qr_node *node = treap->root; node; node = node->child[key > node->last]) {
    if (key > node->last) continue;
    found = node;
    if (key >= node->first) break;
  }
  return found;
}

/* The lowest node that has a key from first to last, or NULL. */
static struct qr_node *qr_treap_within(const struct qr_treap *treap, uintptr_t first,
                                       uintptr_t last) {
  struct qr_node *node = qr_treap_from(treap, first);
  return node && node->first <= last ? node : NULL;
}

static bool qr_has_idle(const struct qr_node *subtree) { return subtree && subtree->has_idle; }

/* The lowest idle node, or NULL. */
static struct qr_node *qr_treap_idle(const struct qr_treap *treap) {
  struct qr_node *node = treap->root;
  if (!qr_has_idle(node)) return NULL;
  while (qr_has_idle(node->child[0]) || !node->is_idle)
    node = node->child[!qr_has_idle(node->child[0])];
  return node;
}

/* Works out what a subtree offers, from its top node and that node's children. True if it has
 * changed. */
QR_OUTLINE bool qr_node_gather(struct qr_node *node) {
  size_t longest = node->own_longest;
  size_t natural = node->own_natural;
  bool has_idle = node->is_idle;
  for (unsigned side = 0; side < 2; side++) {
    const struct qr_node *child = node->child[side];
    if (!child) continue;
    longest = qr_max(longest, child->longest);
    natural = qr_max(natural, child->natural);
    has_idle |= child->has_idle;
  }
  bool changed = node->longest != longest || node->natural != natural || node->has_idle != has_idle;
  node->longest = (uint32_t)longest;
  node->natural = (uint32_t)natural;
  node->has_idle = has_idle;
  return changed;
}

/* After a node's own offer or its children have changed. */
static void qr_node_changed(struct qr_node *node) {
  while (node && qr_node_gather(node)) node = node->parent;
}

/* An insertion works out ten or so of these, so it is simpler than qr_checksum. */
static uint32_t qr_node_checksum(const struct qr_node *node) {
  qr_word sum = (uintptr_t)node + node->first + 3 * node->last + 5 * (uintptr_t)node->child[0] +
                7 * (uintptr_t)node->child[1] + 9 * (uintptr_t)node->parent;
  return (uint32_t)(sum ^ sum >> QR_WORD_BITS / 2);
}

static uint32_t qr_treap_checksum(const struct qr_treap *treap) {
  return (uint32_t)qr_scramble((uintptr_t)treap->root);
}

/* Hangs a node, or NULL, under a parent. With no parent it becomes the root. */
QR_COLD void qr_node_hang(struct qr_treap *treap, struct qr_node *parent, unsigned side,
                          struct qr_node *node) {
  if (parent) {
    parent->child[side] = node;
    parent->checksum = qr_node_checksum(parent);
  } else {
    treap->root = node;
    treap->checksum = qr_treap_checksum(treap);
  }
  if (!node) return;
  node->parent = parent;
  node->checksum = qr_node_checksum(node);
}

static unsigned qr_side_of(const struct qr_node *node) {
  return node->parent && node->parent->child[1] == node;
}

/* Lifts a node over its parent. The ranges keep their sequence. */
QR_COLD void qr_node_rotate(struct qr_treap *treap, struct qr_node *node) {
  struct qr_node *parent = node->parent;
  unsigned side = qr_side_of(node);
  qr_node_hang(treap, parent, side, node->child[!side]);
  qr_node_hang(treap, parent->parent, qr_side_of(parent), node);
  qr_node_hang(treap, node, !side, parent);
  qr_node_gather(parent);
  qr_node_gather(node);
}

/* A hash of the key serves as the random rank. A missing child has the lowest. */
static qr_word qr_rank(const struct qr_node *node) {
  return node ? qr_scramble(node->first) | 1 : 0;
}

/* The node must be zero but for its range, and so offers nothing yet. */
QR_COLD void qr_treap_insert(struct qr_treap *treap, struct qr_node *node) {
  qr_assert(!qr_treap_within(treap, node->first, node->last));
  qr_assert(!node->longest && !node->child[0] && !node->child[1]);
  struct qr_node *parent = NULL;
  unsigned side = 0;
  for (struct qr_node *at = treap->root; at; at = at->child[side]) {
    parent = at;
    side = node->first > at->first;
  }
  qr_node_hang(treap, parent, side, node);
  while (node->parent && qr_rank(node) > qr_rank(node->parent)) qr_node_rotate(treap, node);
}

QR_COLD void qr_treap_remove(struct qr_treap *treap, struct qr_node *node) {
  qr_assert(qr_treap_from(treap, node->first) == node);
  /* It sinks until it has no child, and can be cut off. */
  while (node->child[0] || node->child[1]) {
    unsigned side = qr_rank(node->child[1]) > qr_rank(node->child[0]);
    qr_node_rotate(treap, node->child[side]);
  }
  qr_node_hang(treap, node->parent, qr_side_of(node), NULL);
  qr_node_changed(node->parent);
}

#endif
