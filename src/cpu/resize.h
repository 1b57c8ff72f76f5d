/* Changing which pages a live block of whole pages has. It then no longer belongs to a class, and
 * goes straight back to the pool when it is freed. */
#ifndef QR_RESIZE_H
#define QR_RESIZE_H

#include "locate.h"
#include "take.h"

/* Whether a block meets a request's constraints where it is. */
QR_INLINE bool qr_is_placed(uintptr_t base, size_t size, size_t align, uintptr_t below) {
  return !(base & (align - 1)) && (!below || base + (size - 1) < below);
}

/* Whether quarry_split can cut a block of whole pages after so many bytes. */
static bool qr_is_cut_inside(size_t cut, size_t size) {
  return cut && cut < size && cut % QR_PAGE == 0;
}

static void qr_run_init(struct qr_run *run, struct qr_pool *pool, uintptr_t base, size_t size) {
  qr_assert(base % QR_PAGE == 0 && size % QR_PAGE == 0);
  run->span = qr_span_at(pool, base);
  run->first = qr_page_of(base);
  run->stop = run->first + size / QR_PAGE;
}

/* ---- These need the pool's lock ---- */

/* The highest page at which a want's run could start, if it may have a live run's pages and the
 * free ones after them; or 0. It is never above the live run's start, and may be below. */
static uintptr_t qr_highest_start(const struct qr_run *run, const struct qr_want *want) {
  const struct qr_span *span = run->span;
  uintptr_t stop = run->first + qr_min(want->pages, span->first + span->count - run->first);
  if (stop > run->stop) stop = qr_end_of_free(&span->tree, run->stop, stop);
  return qr_highest_fit(span->first, qr_min(stop, want->limit), want->pages, want->align);
}

/* Where a run could start to meet a want without a second block, or 0. That is where it starts now,
 * or with drains, lower: it may then slide into the free pages under it. */
static uintptr_t qr_new_start(struct qr_pool *pool, const struct qr_run *run,
                              const struct qr_need *need) {
  const struct qr_want *want = &need->want;
  uintptr_t start = qr_highest_start(run, want);
  bool overlaps_block = start && start + want->pages > run->first;
  bool slides = start < run->first;
  if (!overlaps_block || (slides && !need->drains)) return 0;
  bool is_free_under = qr_end_of_free(&run->span->tree, start, run->first) == run->first;
  size_t gained = run->first - start + qr_sub_or_zero(start + want->pages, run->stop);
  return is_free_under && gained <= qr_pool_can_spare(pool, want) ? start : 0;
}

/* Takes a live block out of its class's count, if it is in one. */
QR_COLD void qr_leave_class(quarry_t *heap, const struct qr_run *run) {
  uint32_t state = qr_load(&qr_descriptor_in(run->span, run->first)->state, QR_RELAXED);
  size_t pages = run->stop - run->first;
  if ((state & QR_KIND) != QR_KIND_RUN)
    qr_class_loses(&heap->classes[qr_class_for_pages(pages)], pages, 1);
}

/* Makes a live block the run from first to stop. It starts no higher than before, and the pages
 * that it gains are free. */
QR_COLD void qr_run_reshape(quarry_t *heap, struct qr_run *run, uintptr_t first, uintptr_t stop) {
  struct qr_pool *pool = &heap->pool;
  struct qr_span *span = run->span;
  uint8_t *old_mark = &qr_descriptor_in(span, run->first)->mark;
  uint8_t live_mark = qr_load(old_mark, QR_RELAXED);
  size_t old_pages = run->stop - run->first;
  qr_assert(live_mark & QR_LIVE && first <= run->first && stop > run->first);
  qr_leave_class(heap, run);
  if (first < run->first) {
    qr_store(old_mark, QR_FREE, QR_RELAXED);
    qr_run_erase(span, run->first, old_pages);
    qr_pool_take(pool, span, first, run->first - first);
    old_pages = 0;
  }
  qr_run_record(span, first, old_pages, stop - first, QR_KIND_RUN);
  qr_store(&qr_descriptor_in(span, first)->mark, live_mark, QR_RELAXED);
  if (stop > run->stop) qr_pool_take(pool, span, run->stop, stop - run->stop);
  if (stop < run->stop) qr_pool_give(pool, span, stop, run->stop - stop);
  run->first = first;
  run->stop = stop;
}

/* Makes two live blocks of one. The second starts at a page inside it. */
QR_COLD void qr_run_split(quarry_t *heap, const struct qr_run *run, uintptr_t middle) {
  qr_assert(run->first < middle && middle < run->stop);
  struct qr_span *span = run->span;
  uint8_t live_mark = qr_load(&qr_descriptor_in(span, run->first)->mark, QR_RELAXED);
  qr_leave_class(heap, run);
  qr_run_record(span, run->first, run->stop - run->first, middle - run->first, QR_KIND_RUN);
  qr_run_record(span, middle, 0, run->stop - middle, QR_KIND_RUN);
  qr_store(&qr_descriptor_in(span, middle)->mark, live_mark, QR_RELAXED);
}

/* ---- These take the locks themselves ---- */

/* One attempt to give a block the pages that a need lacks, if they are free. It keeps all its old
 * ones. In an attempt that drains, no CPU can park the pages next to the block meanwhile. */
QR_COLD bool qr_try_to_extend(quarry_t *heap, struct qr_run *run, const struct qr_need *need) {
  uintptr_t irq = quarry_port_irq_save();
  struct qr_cpu *cpu = qr_own_cpu(heap);
  qr_attempt_lock(cpu, need);
  qr_lock_pool(&heap->pool);
  uintptr_t start = qr_new_start(&heap->pool, run, need);
  uintptr_t stop = qr_max(start + need->want.pages, run->stop);
  if (start && (start != run->first || stop != run->stop)) qr_run_reshape(heap, run, start, stop);
  qr_unlock_pool(&heap->pool);
  qr_attempt_unlock(cpu, need);
  quarry_port_irq_restore(irq);
  return start != 0;
}

/* Gives the pool a block's pages from stop on. */
QR_COLD void qr_run_cut(quarry_t *heap, struct qr_run *run, uintptr_t stop) {
  if (stop == run->stop) return;
  uintptr_t irq = quarry_port_irq_save();
  qr_lock_pool(&heap->pool);
  qr_run_reshape(heap, run, run->first, stop);
  qr_unlock_pool(&heap->pool);
  quarry_port_irq_restore(irq);
}

/* One attempt to make a live block of whole pages meet a need. Returns where it now is, or NULL. */
QR_COLD void *qr_resize_pages(quarry_t *heap, const struct qr_found *found,
                              const struct qr_need *need) {
  struct qr_run run;
  qr_run_init(&run, &heap->pool, found->base, found->size);
  if (!qr_try_to_extend(heap, &run, need)) return NULL;

  /* The block has both its old pages and its new ones now, so the rest needs no lock. */
  char *start = (char *)qr_address_of(run.first);
  size_t size = qr_address_of(need->want.pages);
  if ((uintptr_t)start != found->base)
    qr_copy(start, (void *)found->base, qr_min(found->size, size));
  if (heap->config.wipe) qr_zero(start + size, qr_address_of(run.stop - run.first) - size);
  qr_run_cut(heap, &run, run.first + need->want.pages);
  return start;
}

#endif
