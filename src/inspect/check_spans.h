/* The audit of the spans, their trees, and the pool's own fields. */
#ifndef QR_CHECK_SPANS_H
#define QR_CHECK_SPANS_H

#include "audit.h"

/* The summaries on the way from a leaf to the root. */
static bool qr_check_leaf(const struct qr_pool *pool, const struct qr_span *span, size_t leaf) {
  const struct qr_tree *tree = &span->tree;
  struct qr_summary sum;
  qr_summarise_leaf(&sum, *qr_leaf(tree, leaf));
  if (!qr_is_lagging(pool, span, leaf))
    QR_REQUIRE(qr_same_summary(&sum, qr_summary_at(tree, 0, leaf)));
  for (unsigned level = 0; level < qr_tree_height(tree); level++) {
    size_t parent = leaf >> (level + 1);
    qr_summarise(&sum, qr_summary_at(tree, level, 2 * parent), (uint32_t)QR_WORD_BITS << level);
    QR_REQUIRE(qr_same_summary(&sum, qr_summary_at(tree, level + 1, parent)));
  }
  return true;
}

/* What must hold before an open span's tree can be read. */
static bool qr_check_span_layout(const struct qr_span *span, unsigned kind) {
  const struct qr_tree *tree = &span->tree;
  QR_REQUIRE(span->checksum == qr_span_checksum(span) && span->kind == kind);
  QR_REQUIRE(qr_is_bool(&span->stays));
  for (unsigned level = 0; level <= qr_tree_height(tree); level++)
    QR_REQUIRE(tree->levels[level] == qr_level_origin(tree, level));
  return true;
}

/* What is checked and counted once for each span. */
static bool qr_check_span(struct qr_audit *audit, struct qr_span *span) {
  struct qr_pool *pool = &audit->heap->pool;
  /* What it offers is worked out again, in a copy so that the damage is neither hidden nor spread.
   * That reads both children, and the way past the span has the higher one. */
  struct qr_span copy;
  qr_copy(&copy, span, sizeof copy);
  QR_REQUIRE(qr_check_way(&pool->sets[span->kind].treap, span->node.last + 1));
  QR_REQUIRE(!qr_node_gather(&copy.node));
  QR_REQUIRE(!qr_span_offer(&copy) || qr_is_lagging(pool, span, span->tree.last_leaf));
  if (span->kind < QR_PAGE_SPAN_KINDS) {
    QR_REQUIRE(span->count <= pool->longest_span && span->first >= pool->lowest_page);
    qr_tally_found(audit, &pool->pages, span->count);
  }
  if (span->kind == QR_PIECE || span->kind == QR_LARGE_PIECE)
    qr_tally_found(audit, &pool->piece_count, 1);
  if (span->kind == QR_PIECE) qr_tally_found(audit, &pool->lent_pages, span->count);
  if (span->kind == QR_ROOM_ARENA) {
    qr_tally_found(audit, &pool->room_bytes, qr_span_size(span));
    qr_tally_found(audit, &pool->all_quota, span->count * QR_LINE);
  }
  bool is_part_of_a_region =
      span->kind != QR_REGION && qr_set_holding(&pool->sets[QR_REGION], span->node.first);
  if (!qr_is_run_of_pool(span->kind) && !is_part_of_a_region)
    qr_tally_found(audit, &pool->bytes, qr_span_size(span));
  return true;
}

/* Checks the leaf of an open span that the cursor is in, and moves the cursor past it. */
static bool qr_check_next_leaf(struct qr_audit *audit, struct qr_span *span) {
  struct qr_pool *pool = &audit->heap->pool;
  unsigned shift = audit->kind < QR_PAGE_SPAN_KINDS ? QR_PAGE_SHIFT : QR_LINE_SHIFT;
  QR_REQUIRE(qr_check_span_layout(span, audit->kind));
  uintptr_t unit = qr_max(audit->cursor >> shift, span->first);
  audit->cursor = span->node.last + 1;
  if (!qr_hands_out(span, unit)) return true;
  if (qr_hands_out(span, qr_next_word(unit))) audit->cursor = qr_next_word(unit) << shift;

  size_t leaf = qr_leaf_of(&span->tree, unit);
  qr_word bits = *qr_leaf(&span->tree, leaf);
  if (unit == span->first) QR_REQUIRE(qr_check_span(audit, span));
  qr_tally_found(audit, &pool->sets[audit->kind], qr_count_bits(bits));
  return qr_check_leaf(pool, span, leaf);
}

/* A slice of the part that goes through the spans of one kind. */
QR_COLD bool qr_check_spans(struct qr_audit *audit) {
  struct qr_pool *pool = &audit->heap->pool;
  struct qr_set *set = &pool->sets[audit->kind];
  QR_REQUIRE(qr_check_way(&set->treap, audit->cursor));
  struct qr_span *span = qr_span_of_node(qr_treap_from(&set->treap, audit->cursor));
  if (span) {
    QR_REQUIRE(qr_is_bool(&span->is_open) && (span->is_open || !span->checksum));
    if (audit->kind == QR_REGION && audit->cursor <= span->node.first)
      qr_tally_found(audit, &pool->region_count, 1);
    if (span->is_open)
      QR_REQUIRE(qr_check_next_leaf(audit, span));
    else
      audit->cursor = span->node.last + 1;
  }
  /* The cursor wraps to 0 after a span that ends with the address space. */
  audit->is_done = !span || !audit->cursor;
  if (audit->is_done) qr_tally_stored(audit, set, set->free_units);
  return true;
}

QR_COLD bool qr_is_page_span(quarry_t *heap, const struct qr_span *span) {
  return qr_is_bookkeeping(heap, span) &&
         qr_page_span_from(&heap->pool, span->node.first) == span && span->is_open;
}

static bool qr_is_leaf_place(quarry_t *heap, const struct qr_leaf_place *place) {
  QR_REQUIRE(qr_is_page_span(heap, place->span));
  const struct qr_tree *tree = &place->span->tree;
  return place->leaf - tree->first_leaf <= tree->last_leaf - tree->first_leaf;
}

static bool qr_check_lagging(quarry_t *heap) {
  const struct qr_pool *pool = &heap->pool;
  QR_REQUIRE(!(pool->lagging_slots & ~qr_bit_range(0, QR_MOST_LAGGING)));
  for (size_t slot = 0; slot < QR_MOST_LAGGING; slot++) {
    const struct qr_leaf_place *lagging = &pool->lagging[slot];
    QR_REQUIRE(!lagging->span == !(pool->lagging_slots & qr_bit(slot)));
    if (!lagging->span) continue;
    QR_REQUIRE(qr_is_leaf_place(heap, lagging));
    QR_REQUIRE(qr_lagging_slot(lagging->span, lagging->leaf) == slot);
  }
  return true;
}

/* A part of one slice. */
QR_COLD bool qr_check_pool(struct qr_audit *audit) {
  quarry_t *heap = audit->heap;
  struct qr_pool *pool = &heap->pool;
  audit->is_done = true;
  qr_tally_stored(audit, &pool->pages, pool->pages);
  qr_tally_stored(audit, &pool->lent_pages, pool->lent_pages);
  qr_tally_stored(audit, &pool->piece_count, pool->piece_count);
  qr_tally_stored(audit, &pool->bytes, (qr_word)pool->bytes);
  qr_tally_stored(audit, &pool->room_bytes, pool->room_bytes);
  qr_tally_stored(audit, &pool->all_quota, pool->all_quota);
  qr_tally_stored(audit, &pool->common_quota_used, pool->common_quota_used);
  qr_tally_stored(audit, &pool->region_count, pool->region_count);
  QR_REQUIRE(pool->bytes - 1 == (uintptr_t)(pool->bytes - 1)); /* the tally has only one word */
  QR_REQUIRE(pool->free_pages ==
             qr_pages_for_small_blocks(pool) + pool->sets[QR_LARGE_PIECE].free_units);
  QR_REQUIRE(pool->least_free <= pool->free_pages);
  QR_REQUIRE(qr_is_bool(&pool->main_is_changing) && qr_is_bool(&pool->is_exchanging));
  QR_REQUIRE(qr_is_bool(&pool->is_adding_room_arena));
  const struct qr_span *region = qr_main_region(pool);
  QR_REQUIRE(!qr_no_main_region(pool)->count);
  if (region != qr_no_main_region(pool))
    QR_REQUIRE(qr_is_page_span(heap, region) && region->kind == QR_REGION);
  if (pool->top.span) QR_REQUIRE(qr_is_leaf_place(heap, &pool->top));
  QR_REQUIRE(qr_load((const uint8_t *)&pool->host_lends, QR_RELAXED) <= qr_borrows(heap));
  return qr_check_lagging(heap);
}

#endif
