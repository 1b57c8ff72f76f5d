/* quarry_realloc. Between two classes of up to a page, it is an allocation and a free on their fast
 * paths, with the descriptor found once. */
#ifndef QR_REALLOC_H
#define QR_REALLOC_H

#include "blocks.h"

enum { QR_REALLOC_FLAGS = QR_ALL_FLAGS & ~QUARRY_ZERO };

/* ---- The slow path ---- */

/* Whether a block that shrinks would be left as a small thing in a large piece. */
static bool qr_would_pin_piece(quarry_t *heap, uintptr_t block, size_t old_size, size_t pages) {
  const struct qr_span *span = qr_span_at(&heap->pool, block);
  return span->kind == QR_LARGE_PIECE && pages < qr_pages_for(old_size) &&
         QR_LARGE_PIECE_SLACK * pages < span->count;
}

/* Copies a block to a new one, and frees it. */
static void *qr_move(const struct qr_job *job, void *to, void *from, size_t old_size) {
  qr_copy(to, from, qr_min(old_size, job->request.size));
  qr_layer_free(job->heap, NULL, (uintptr_t)from, job->request.caller);
  return to;
}

/* Tries to move such a block. That is a courtesy, so it is not worth a drain or a reclaim. */
QR_COLD void *qr_move_out_of_piece(struct qr_job *job, void *block, size_t old_size) {
  unsigned flags = job->request.flags;
  job->request.flags = (flags & ~(unsigned)QUARRY_RECLAIM) | QUARRY_NO_DRAIN;
  void *moved = qr_run_job(job);
  job->request.flags = flags;
  return moved ? qr_move(job, moved, block, old_size) : NULL;
}

/* One attempt. In place is cheapest. But with a drain that may mean sliding the block down, which
 * leaves the heap in worse shape than a move does, so then it comes second. */
QR_COLD void *qr_attempt_realloc(struct qr_job *job, void *block, size_t old_size) {
  bool drains = job->need.drains;
  void *resized =
      drains ? NULL : qr_layer_resize(job->heap, (uintptr_t)block, &job->need, &job->request);
  if (resized) {
    qr_job_attempted(job);
    return resized;
  }
  void *moved = qr_attempt(job);
  if (moved) return qr_move(job, moved, block, old_size);
  return drains ? qr_layer_resize(job->heap, (uintptr_t)block, &job->need, &job->request) : NULL;
}

QR_COLD void *qr_realloc_slowly(quarry_t *heap, void *block, const struct quarry_request *request,
                                const void *caller) {
  /* A bad block is a fault whatever the request is. */
  size_t old_size = block ? qr_layer_verify(heap, (uintptr_t)block) : 0;
  if (block && !old_size) return NULL;
  if (!qr_is_well_formed(request, QR_REALLOC_FLAGS)) return NULL;
  if (!block) return qr_serve(heap, NULL, request->size, request, caller);

  struct qr_job job;
  qr_job_init(&job, heap, request->size, request, caller);
  qr_layer_need_block(heap, &job.need, &job.request);
  if (qr_layer_must_fail(heap) || !qr_size_is_possible(&job)) return qr_refuse(heap, NULL);

  void *result = NULL;
  if (qr_would_pin_piece(heap, (uintptr_t)block, old_size, job.need.want.pages))
    result = qr_move_out_of_piece(&job, block, old_size);
  if (!result) result = qr_attempt_realloc(&job, block, old_size);
  while (!result && qr_try_harder(&job)) result = qr_attempt_realloc(&job, block, old_size);
  return result ? result : qr_refuse(heap, NULL);
}

/* ---- The fast path ---- */

/* What a realloc on an entered CPU comes to. */
struct qr_reallocation {
  void *block;        /* NULL if the slow path has to do it */
  bool old_is_in_use; /* it has moved, but the old block's magazine had no space */
};

QR_INLINE void qr_realloc_small(quarry_t *heap, unsigned cpu, void *block, size_t rounded,
                                const struct quarry_request *request,
                                struct qr_reallocation *result) {
  struct qr_candidate old;
  if (!qr_examine_block(heap, cpu, (uintptr_t)block, &old) || !(old.mark_value & QR_LIVE)) return;
  size_t old_size = old.magazine->cls->stride;
  if (request->size <= old_size) {
    /* A run of several pages would give some back. */
    size_t align = qr_alignment(request->size, request->align);
    if (old_size <= QR_PAGE && qr_is_placed(old.block, old_size, align, 0)) result->block = block;
    return;
  }
  if (!qr_pop_block(qr_magazine_for(heap, cpu, rounded), &result->block)) return;
  qr_copy(result->block, block, old_size);
  result->old_is_in_use = !qr_push_if_live(&old);
}

void *quarry_realloc(quarry_t *heap, void *block, const struct quarry_request *request) {
  if (!QR_FAST_PATHS || !qr_is_well_formed(request, QR_REALLOC_FLAGS) || request->below)
    return qr_realloc_slowly(heap, block, request, QR_CALLER);
  size_t rounded = qr_rounded_size(request);
  if (rounded > QR_PAGE) return qr_realloc_slowly(heap, block, request, NULL);

  struct qr_reallocation result;
  result.block = NULL;
  result.old_is_in_use = false;
  uintptr_t irq = quarry_port_irq_save();
  unsigned cpu = qr_cpu_number();
  if (qr_enter(heap, cpu)) {
    qr_realloc_small(heap, cpu, block, rounded, request, &result);
    qr_leave(heap, cpu);
  }
  quarry_port_irq_restore(irq);
  if (qr_unlikely(!result.block)) return qr_realloc_slowly(heap, block, request, NULL);
  if (qr_unlikely(result.old_is_in_use)) qr_layer_free(heap, NULL, (uintptr_t)block, NULL);
  return result.block;
}

#endif
