/* From an address to the piece that holds it, in the same few loads however many pieces there are.
 * A hash table leads to a zone of 1 GiB, and three levels of nodes from there to a page's piece.
 *
 * Readers take no lock. The tables and their keys last for good, and a node is given up only when
 * it is empty and covers neither a region nor NULL, so the way to what may be freed never changes.
 * Writers hold the pool's lock. */
#ifndef QR_INDEX_H
#define QR_INDEX_H

#include "arena.h"
#include "descriptor.h"

enum { QR_NODE_SHIFT = 6, QR_NODE_SLOTS = 1 << QR_NODE_SHIFT, QR_INDEX_LEVELS = 3 };
enum { QR_NODE_BYTES = QR_NODE_SLOTS * sizeof(void *) };

struct qr_zones {
  void *nodes[QR_NODE_SLOTS];
  uintptr_t keys[QR_NODE_SLOTS]; /* a zone's number plus 1; 0 for none */
  struct qr_zones *next;         /* for the zones whose slot here is taken */
};

QR_INLINE uintptr_t qr_zone_of(uintptr_t page) { return page >> QR_INDEX_LEVELS * QR_NODE_SHIFT; }

/* Level 0 is a leaf, whose slots hold pieces. */
QR_INLINE void **qr_node_slot(void *node, uintptr_t page, unsigned level) {
  return (void **)node + (page >> level * QR_NODE_SHIFT) % QR_NODE_SLOTS;
}

/* The piece that holds a page, if one table leads to it; else NULL. */
QR_INLINE struct qr_span *qr_zones_find(struct qr_zones *table, uintptr_t page) {
  uintptr_t zone = qr_zone_of(page);
  if (qr_unlikely(qr_differs(&table->keys[zone % QR_NODE_SLOTS], zone + 1))) return NULL;
  void *node = qr_load(&table->nodes[zone % QR_NODE_SLOTS], QR_ACQUIRE);
  if (qr_unlikely(!node) ||
      qr_unlikely(!(node = qr_load(qr_node_slot(node, page, 2), QR_ACQUIRE))) ||
      qr_unlikely(!(node = qr_load(qr_node_slot(node, page, 1), QR_ACQUIRE))))
    return NULL;
  return qr_load(qr_node_slot(node, page, 0), QR_ACQUIRE);
}

/* The same through any table. */
QR_INLINE struct qr_span *qr_index_find(struct qr_zones *const *index, uintptr_t page) {
  struct qr_span *piece = NULL;
  for (struct qr_zones *table; !piece && (table = qr_load(index, QR_ACQUIRE)); index = &table->next)
    piece = qr_zones_find(table, page);
  return piece;
}

/* The most that the index can need for some pages. */
QR_COLD size_t qr_index_bytes(uintptr_t first, size_t count) {
  size_t nodes = 0, zones = 0;
  for (unsigned shift = QR_NODE_SHIFT; shift <= QR_INDEX_LEVELS * QR_NODE_SHIFT;
       shift += QR_NODE_SHIFT)
    nodes += zones = ((first + count - 1) >> shift) - (first >> shift) + 1;
  return nodes * QR_NODE_BYTES +
         (zones / QR_NODE_SLOTS + qr_min(zones, 2)) * qr_round_up(sizeof(struct qr_zones), QR_LINE);
}

/* What a link leads to. If it is NULL, that is a new record of zeroes; or NULL, for lack of room or
 * of arenas. */
QR_INLINE void *qr_index_follow(void **link, struct qr_spans *arenas, size_t bytes) {
  void *made = *link || !arenas ? NULL : qr_arena_take(arenas, bytes);
  if (!made) return *link;
  qr_zero(made, bytes);
  qr_store(link, made, QR_RELEASE);
  return made;
}

/* The link to a page's node at some level, or NULL. Given arenas, it builds the way there. */
QR_INLINE void **qr_index_link(struct qr_zones **index, struct qr_spans *arenas, uintptr_t page,
                               unsigned level) {
  uintptr_t zone = qr_zone_of(page), slot = zone % QR_NODE_SLOTS;
  struct qr_zones *table;
  for (;; index = &table->next) {
    if (!(table = qr_index_follow((void **)index, arenas, sizeof *table))) return NULL;
    if (arenas && !table->keys[slot]) qr_store(&table->keys[slot], zone + 1, QR_RELAXED);
    if (table->keys[slot] == zone + 1) break;
  }
  void **link = &table->nodes[slot];
  for (unsigned at = QR_INDEX_LEVELS - 1; link && at > level; at--)
    link = qr_index_follow(link, arenas, QR_NODE_BYTES) ? qr_node_slot(*link, page, at) : NULL;
  return link;
}

/* Each of these two works on one leaf: on a piece's pages from page on, as far as that leaf goes.
 */

/* False for lack of room. */
QR_INLINE bool qr_index_insert(struct qr_zones **index, struct qr_spans *arenas, uintptr_t page,
                               struct qr_span *piece) {
  void **link = qr_index_link(index, arenas, page, 0);
  if (!link || !qr_index_follow(link, arenas, QR_NODE_BYTES)) return false;
  do qr_store(qr_node_slot(*link, page, 0), (void *)piece, QR_RELEASE);
  while (++page - piece->first < piece->count && page % QR_NODE_SLOTS);
  return true;
}

static inline bool qr_node_is_empty(void *const *node) {
  for (size_t slot = 0; slot < QR_NODE_SLOTS; slot++)
    if (node[slot]) return false;
  return true;
}

QR_INLINE void qr_index_remove(struct qr_zones **index, struct qr_spans *arenas,
                               struct qr_spans *regions, uintptr_t page, uintptr_t stop) {
  for (unsigned level = 0; level < QR_INDEX_LEVELS; level++) {
    void **link = qr_index_link(index, NULL, page, level), *node = link ? *link : NULL;
    if (!node) continue;
    for (uintptr_t at = page; !level && at < stop && (at ^ page) < QR_NODE_SLOTS; at++)
      qr_store(qr_node_slot(node, at, 0), NULL, QR_RELAXED);
    size_t covered = (size_t)QR_PAGE << (level + 1) * QR_NODE_SHIFT;
    uintptr_t base = qr_address_of(page) & -covered;
    if (!qr_node_is_empty(node) || !base || qr_overlaps(regions, base, covered)) return;
    qr_store(link, NULL, QR_RELAXED);
    qr_arena_give(arenas, node, QR_NODE_BYTES);
  }
}

#endif
