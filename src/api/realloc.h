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
  qr_job_start_again(job);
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

enum { QR_PAIR = 2 * sizeof(qr_word) };

QR_INLINE void qr_copy_pair(char *to, const char *from, size_t offset) {
  qr_word first = ((const qr_any_word *)(from + offset))[0];
  qr_word second = ((const qr_any_word *)(from + offset))[1];
  ((qr_any_word *)(to + offset))[0] = first;
  ((qr_any_word *)(to + offset))[1] = second;
}

/* Copies a whole block of a size class to a larger one. From 16 bytes on, both are aligned to pairs
 * of words. Each turn copies four pairs, and the last one repeats as needed, since a wrong guess at
 * where a loop ends costs more than the copy. With qr_copy, a small realloc takes a fifth longer.
 */
QR_INLINE void qr_copy_block(char *to, const char *from, size_t size) {
  if (qr_unlikely(size < QR_PAIR)) {
    for (size_t i = 0; i < size; i++) {
      to[i] = from[i];
      qr_keep_loop();
    }
    return;
  }
  size_t last = size - QR_PAIR;
  for (size_t done = 0; done < size; done += 4 * QR_PAIR) {
    qr_copy_pair(to, from, done);
    qr_copy_pair(to, from, qr_min(done + QR_PAIR, last));
    qr_copy_pair(to, from, qr_min(done + 2 * QR_PAIR, last));
    qr_copy_pair(to, from, qr_min(done + 3 * QR_PAIR, last));
    qr_keep_loop();
  }
}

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
  qr_copy_block(result->block, block, old_size);
  result->old_is_in_use = !qr_push_if_live(&old);
}

QR_OUTLINE void *qr_finish_move(quarry_t *heap, void *from, void *to) {
  qr_layer_free(heap, NULL, (uintptr_t)from, NULL);
  return to;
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
  if (qr_unlikely(result.old_is_in_use)) return qr_finish_move(heap, block, result.block);
  return result.block;
}

#endif
