/* Giving idle pieces back to the host. No lock is held around put_pages. */
#ifndef QR_REPAY_H
#define QR_REPAY_H

#include "layer.h"
#include "../page/piece.h"

#define QR_EVERYTHING (~(size_t)0)

static void qr_put_pages(quarry_t *heap, uintptr_t base, size_t size) {
  heap->config.put_pages(heap->config.context, (void *)base, size);
}

/* Takes one idle span out of the heap, or returns NULL. A CPU's lock keeps it from vanishing under
 * a request that has drained the heap. */
static struct qr_span *qr_detach_idle(quarry_t *heap) {
  uintptr_t irq = qr_cpu_begin(heap);
  qr_lock_pool(&heap->pool);
  struct qr_span *span = qr_find_idle(&heap->pool);
  if (span) qr_detach(&heap->pool, span);
  qr_unlock_pool(&heap->pool);
  qr_cpu_end(heap, irq);
  return span;
}

static void qr_hand_back(quarry_t *heap, struct qr_span *span) {
  uintptr_t base = span->node.first;
  size_t size = qr_span_size(span);
  qr_layer_hand_back(heap, span);
  if (span->kind < QR_PAGE_SPAN_KINDS)
    qr_piece_forget(&heap->pool, span);
  else if (heap->config.wipe)
    qr_zero((void *)base, size); /* an arena is all bookkeeping */
  qr_put_pages(heap, base, size);

  uintptr_t irq = qr_pool_begin(&heap->pool);
  qr_store(&heap->pool.repayments, heap->pool.repayments + 1, QR_RELEASE);
  qr_pool_end(&heap->pool, irq);
}

/* Gives back what is idle now, until bytes are gone, and says how many went. All are detached
 * before the first goes, so a put_pages that allocates finds none of them, and the round ends. */
QR_COLD size_t qr_repay_round(quarry_t *heap, size_t bytes) {
  struct qr_node *detached = NULL; /* a list, linked by parent */
  size_t repaid = 0;
  while (repaid < bytes) {
    struct qr_span *span = qr_detach_idle(heap);
    if (!span) break;
    repaid += qr_span_size(span);
    span->node.parent = detached;
    detached = &span->node;
  }
  while (detached) {
    struct qr_span *span = qr_span_of_node(detached);
    detached = detached->parent;
    qr_hand_back(heap, span);
  }
  return repaid;
}

/* Gives back idle pieces, and then the arenas that held nothing but their records. */
QR_COLD size_t qr_repay(quarry_t *heap, size_t bytes) {
  if (!qr_borrows(heap)) return 0;
  size_t repaid = qr_repay_round(heap, bytes);
  if (repaid) repaid += qr_repay_round(heap, qr_sub_or_zero(bytes, repaid));
  return repaid;
}

/* For a heap that is about to borrow, although it may have idle pieces that do not suit. One call
 * at a time does this: a put_pages that allocates would otherwise nest once for every idle piece.
 */
QR_COLD void qr_repay_in_exchange(quarry_t *heap, size_t bytes) {
  struct qr_pool *pool = &heap->pool;
  uintptr_t irq = qr_pool_begin(pool);
  bool repays = !pool->is_exchanging && qr_find_idle(pool);
  if (repays) pool->is_exchanging = true;
  qr_pool_end(pool, irq);
  if (!repays) return;

  qr_repay(heap, bytes);
  irq = qr_pool_begin(pool);
  pool->is_exchanging = false;
  qr_pool_end(pool, irq);
}

#endif
