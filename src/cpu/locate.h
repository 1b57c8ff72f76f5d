/* What is at an address: for any address, at any time, with no lock. */
#ifndef QR_LOCATE_H
#define QR_LOCATE_H

#include "heap.h"

/* A block, live or free. Its base is 0 if none is known. The pointers hold only while it is live.
 */
struct qr_found {
  uintptr_t base;
  size_t size;
  struct qr_class *cls; /* NULL for a run that goes straight back to the pool */
  struct qr_span *span;
  uint8_t *mark;
};

/* The slab's page is pinned. */
QR_INLINE bool qr_locate_in_slab(struct qr_slab *slab, uintptr_t address, struct qr_found *found) {
  size_t index = (uint32_t)(address - slab->base) / slab->cls->stride;
  uintptr_t base = slab->base + index * slab->cls->stride;
  if (index >= slab->capacity || address - base >= qr_block_size(slab->cls)) return false;
  found->base = base, found->size = qr_block_size(slab->cls);
  found->cls = slab->cls, found->mark = &slab->marks[index];
  return qr_load(found->mark, QR_RELAXED) == QR_LIVE;
}

QR_INLINE bool qr_locate_in_pages(quarry_t *heap, uintptr_t page, struct qr_view *view,
                                  struct qr_found *found) {
  uintptr_t start = page;
  if (view->mark != QR_LIVE) start = qr_run_start(found->span, page);
  if (start != page) qr_page_view(qr_descriptor(found->span, start), view);
  uint32_t kind = view->tag & QR_KIND;
  size_t pages = kind == QR_KIND_PAGE ? 1 : kind >= QR_KIND_RUN ? view->link : 0;
  if (page - start >= pages || (kind == QR_KIND_PAGE && view->mark != QR_LIVE)) return false;
  found->base = qr_address_of(start), found->size = pages * QR_PAGE;
  found->cls = kind == QR_KIND_RUN ? NULL : &heap->classes[QR_PAGE_CLASS - 1 + pages];
  found->mark = &qr_descriptor(found->span, start)->mark;
  return view->mark == QR_LIVE;
}

/* OK if a live block holds the address; else FOREIGN or NOT_LIVE. */
QR_COLD enum quarry_status qr_locate(quarry_t *heap, uintptr_t address, struct qr_found *found) {
  found->base = 0, found->size = 0;
  if (!(found->span = qr_span_of(&heap->pool, address))) return QUARRY_FOREIGN;
  if (!qr_hands_out(found->span, qr_page_of(address))) return QUARRY_NOT_LIVE;
  for (struct qr_page *page = qr_descriptor(found->span, qr_page_of(address));; qr_relax()) {
    struct qr_view view;
    qr_page_view(page, &view);
    if (!qr_is_slab_kind(view.tag))
      return qr_locate_in_pages(heap, qr_page_of(address), &view, found) ? QUARRY_OK
                                                                         : QUARRY_NOT_LIVE;
    uintptr_t irq = quarry_port_irq_save();
    bool pinned = !(view.tag & QR_PINNED) && qr_cas(&page->tag, view.tag, view.tag | QR_PINNED);
    bool live = pinned && qr_locate_in_slab(qr_slab_of(view.link), address, found);
    if (pinned) qr_store(&page->tag, view.tag, QR_RELEASE);
    quarry_port_irq_restore(irq);
    if (pinned) return live ? QUARRY_OK : QUARRY_NOT_LIVE;
  }
}

/* Whether an address may be freed, to one cache or (if that is NULL) to the heap; else the fault.
 */
QR_INLINE enum quarry_status qr_locate_start(quarry_t *heap, const quarry_cache_t *cache,
                                             uintptr_t address, struct qr_found *found) {
  enum quarry_status status = qr_locate(heap, address, found);
  if (status) return status;
  if (found->base != address) return QUARRY_INTERIOR;
  return cache && found->cls != &cache->cls ? QUARRY_WRONG_CACHE : QUARRY_OK;
}

#endif
