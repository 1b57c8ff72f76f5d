/* Runs: blocks and arenas of whole pages, as their descriptors record them. */
#ifndef QR_RUN_H
#define QR_RUN_H

#include "descriptor.h"

/* Records that the run at start, of old_pages, now has new_pages; either may be 0. It needs the
 * pool's lock.
 *
 * Only the pages reached by adding the lowest set bit again and again point back to the start. From
 * any page of the run, clearing the lowest set bit again and again reaches one of those, as in a
 * Fenwick tree. So both directions take a logarithmic number of steps. */
QR_OUTLINE void qr_run_record(struct qr_span *span, uintptr_t start, size_t old_pages,
                              size_t new_pages, uint32_t kind) {
  for (uintptr_t page = start; (page += page & -page) - start < qr_max(old_pages, new_pages);) {
    if (page - start >= new_pages)
      qr_page_reset(span, page);
    else if (page - start >= old_pages)
      qr_page_set(qr_descriptor(span, page), QR_KIND_INNER, 0, page - start);
  }
  if (new_pages)
    qr_page_set(qr_descriptor(span, start), kind, 0, new_pages);
  else
    qr_page_reset(span, start);
}

/* The start of the run that holds a page, or else that page. It takes no lock. */
QR_COLD uintptr_t qr_run_start(const struct qr_span *span, uintptr_t page) {
  for (uintptr_t at = page; at >= span->first; at &= at - 1) {
    struct qr_view view;
    qr_page_view(qr_descriptor(span, at), &view);
    uintptr_t start = at;
    if ((view.tag & QR_KIND) == QR_KIND_INNER && view.link <= at - span->first)
      qr_page_view(qr_descriptor(span, start -= view.link), &view);
    if (qr_starts_run(view.tag) && page - start < view.link) return start;
  }
  return page;
}

#endif
