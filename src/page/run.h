/* Runs: blocks and arenas of whole pages, as their descriptors record them.
 *
 * To mark every page of a run would cost a step for each. So only the pages that are reached from
 * its start, by adding the lowest set bit of the page's number again and again, point back to the
 * start. From any page of the run, clearing the lowest set bit again and again reaches one of
 * those, as in a Fenwick tree. Both directions take a logarithmic number of steps. */
#ifndef QR_RUN_H
#define QR_RUN_H

#include "span.h"

/* Pages of a span, from first to stop. */
struct qr_run {
  struct qr_span *span;
  uintptr_t first, stop;
};

/* After the start of a run or one of its inner pages, the next page that points back. */
static uintptr_t qr_next_inner(uintptr_t page) { return page + (page & -page); }

/* The length of the run that starts at a page, or 0 if none does. */
static size_t qr_run_pages(const struct qr_view *view) {
  uint32_t kind = view->state & QR_KIND;
  if (kind == QR_KIND_SHORT) return qr_class_in(view->state) - QR_PAGE_CLASS + 1;
  return kind == QR_KIND_RUN || kind == QR_KIND_ARENA ? view->link : 0;
}

/* The next three need the pool's lock. */

QR_OUTLINE void qr_run_set_inner(struct qr_span *span, uintptr_t start, size_t old_pages,
                                 size_t new_pages) {
  uintptr_t stop = start + qr_max(old_pages, new_pages);
  for (uintptr_t page = qr_next_inner(start); page < stop; page = qr_next_inner(page)) {
    if (page - start >= new_pages)
      qr_descriptor_reset(qr_descriptor_in(span, page), page);
    else if (page - start >= old_pages)
      qr_descriptor_set(qr_descriptor_in(span, page), QR_KIND_INNER, 0, page - start);
  }
}

/* Records that the run at start now has new_pages. If old_pages is 0, it is a new one. */
QR_OUTLINE void qr_run_record(struct qr_span *span, uintptr_t start, size_t old_pages,
                              size_t new_pages, uint32_t kind) {
  qr_assert(new_pages && kind >= QR_KIND_SHORT);
  struct qr_descriptor *head = qr_descriptor_in(span, start);
  qr_run_set_inner(span, start, old_pages, new_pages);
  if (kind == QR_KIND_SHORT) {
    qr_descriptor_set(head, qr_use_for_pages(new_pages), qr_address_of(start),
                      (uintptr_t)&head->mark);
  } else {
    qr_descriptor_set(head, kind, 0, new_pages);
  }
}

static void qr_run_erase(struct qr_span *span, uintptr_t start, size_t pages) {
  qr_assert(!qr_is_live(&qr_descriptor_in(span, start)->mark));
  qr_run_set_inner(span, start, pages, 0);
  qr_descriptor_reset(qr_descriptor_in(span, start), start);
}

/* The start of the run that holds a page, or else that page. It takes no lock. */
QR_COLD uintptr_t qr_run_start(struct qr_span *span, uintptr_t page) {
  for (uintptr_t at = page; at >= span->first; at &= at - 1) {
    struct qr_view view;
    uintptr_t start = at;
    qr_descriptor_view(qr_descriptor_in(span, at), &view);
    if ((view.state & QR_KIND) == QR_KIND_INNER && view.link <= at - span->first) {
      start -= view.link;
      qr_descriptor_view(qr_descriptor_in(span, start), &view);
    }
    if (page - start < qr_run_pages(&view)) return start;
  }
  return page;
}

/* Moves from a page that is in no slab, and a view of its descriptor, to the first page of the run
 * that holds it. Says how many pages back that is. It takes no lock. */
static size_t qr_view_run_start(const struct qr_descriptor *descriptor, uintptr_t page,
                                struct qr_view *view) {
  /* A live block starts wherever a mark is live. Any other page may be inside a run. */
  if (view->mark & QR_LIVE) return 0;
  size_t back = page - qr_run_start(qr_span_of_descriptor(descriptor), page);
  if (back) qr_descriptor_view(descriptor - back, view);
  return back;
}

#endif
