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
  uint8_t *mark;
};

/* Describes a block of whole pages, from its first one. */
static void qr_found_pages(struct qr_found *found, struct qr_descriptor *descriptor, uintptr_t page,
                           size_t pages, struct qr_class *cls) {
  found->base = qr_address_of(page);
  found->size = qr_address_of(pages);
  found->cls = cls;
  found->mark = &descriptor->mark;
}

/* Each of the next two says whether the block that it has found is live. */

/* The slab's header must stand still: its page is pinned, or a checked build holds the gate. */
static bool qr_locate_in_slab(struct qr_slab *slab, uintptr_t address, struct qr_found *found) {
  struct qr_class *cls = slab->cls;
  size_t index = (uint32_t)(address - slab->base) / cls->stride;
  uintptr_t base = slab->base + index * cls->stride;
  if (index >= slab->capacity || address - base >= qr_block_size(cls)) return false;
  found->base = base;
  found->size = qr_block_size(cls);
  found->cls = cls;
  found->mark = &slab->marks[index];
  return qr_is_live(found->mark);
}

static bool qr_locate_in_pages(quarry_t *heap, struct qr_descriptor *descriptor, uintptr_t page,
                               struct qr_view *view, struct qr_found *found) {
  size_t back = qr_view_run_start(descriptor, page, view);
  uint32_t kind = view->state & QR_KIND;
  bool is_live = view->mark & QR_LIVE;
  /* A single page that is not live may be parked, or free in the pool, so it is not described. */
  size_t pages = kind == QR_KIND_PAGE && is_live ? 1 : qr_run_pages(view);
  if (kind == QR_KIND_ARENA || back >= pages) return false;
  struct qr_class *cls = kind == QR_KIND_RUN ? NULL : &heap->classes[qr_class_for_pages(pages)];
  qr_found_pages(found, descriptor - back, page - back, pages, cls);
  return is_live;
}

/* Keeps a slab from giving up a page, if the page is still as it was seen. Interrupts are masked
 * until it is unpinned, since whoever wants the page spins. */
static bool qr_pin(struct qr_descriptor *descriptor, uint32_t state) {
  return !(state & QR_PINNED) && qr_cas(&descriptor->state, state, state | QR_PINNED);
}

static void qr_unpin(struct qr_descriptor *descriptor, uint32_t state) {
  qr_store(&descriptor->state, state, QR_RELEASE); /* pairs with qr_descriptor_withdraw */
}

/* OK if a live block holds the address, FOREIGN if it has no descriptor, and else NOT_LIVE. */
static enum quarry_status qr_locate(quarry_t *heap, uintptr_t address, struct qr_found *found) {
  struct qr_descriptor *descriptor = qr_descriptor_at(&heap->pool, address);
  found->base = 0;
  found->size = 0;
  if (!descriptor) return QUARRY_FOREIGN;
  bool is_live = false;
  for (;; qr_relax()) {
    struct qr_view view;
    qr_descriptor_view(descriptor, &view);
    if (!qr_is_in_slab(view.state)) {
      is_live = qr_locate_in_pages(heap, descriptor, qr_page_of(address), &view, found);
      break;
    }
    uintptr_t irq = quarry_port_irq_save();
    bool is_pinned = qr_pin(descriptor, view.state);
    if (is_pinned) {
      is_live = qr_locate_in_slab(qr_slab_of(view.link), address, found);
      qr_unpin(descriptor, view.state);
    }
    quarry_port_irq_restore(irq);
    if (is_pinned) break;
  }
  return is_live ? QUARRY_OK : QUARRY_NOT_LIVE;
}

static bool qr_is_whole_pages(const struct qr_found *found) {
  return !found->cls || !qr_has_slabs(found->cls);
}

#endif
