/* What is at an address, and telling the host when it is not what its caller thought. */
#ifndef QR_FAULT_H
#define QR_FAULT_H

#include "run.h"
#include "slab.h"
#include "text.h"

const char *quarry_status_name(enum quarry_status status) {
  static const char names[][sizeof "WRITE_AFTER_FREE"] = {
      "OK",       "INVALID",  "TOO_SMALL", "OVERLAP",  "TOO_MANY",         "FOREIGN",
      "INTERIOR", "NOT_LIVE", "CORRUPT",   "OVERFLOW", "WRITE_AFTER_FREE",
  };
  return (unsigned)status < sizeof names / sizeof *names ? names[status] : "UNKNOWN";
}

static inline bool qr_locate_in_slab(struct qr_slab *slab, uintptr_t address,
                                     struct quarry_block *block) {
  unsigned shift = slab->shift;
  uintptr_t number = address >> shift, base = address & ~(uintptr_t)(QR_SLAB - 1);
  if (number - qr_hole_start(base, shift) < qr_hole_blocks(shift)) return false;
  block->base = (void *)(number << shift);
  block->size = (size_t)1 << shift;
  return qr_slab_has_live(slab, number << shift);
}

static inline bool qr_locate_in_run(const struct qr_region *region, uintptr_t page,
                                    struct quarry_block *block) {
  uintptr_t start = 0;
  uint32_t entry = qr_run_find(region, page, &start);
  /* A spare slab looks like a cached run of its length, but was never one block. */
  if (qr_run_kind(entry) != QR_RUN_LIVE && qr_run_pages(entry) % QR_SLAB_PAGES == 0) return false;
  block->base = (void *)qr_address_of(start);
  block->size = qr_run_pages(entry) * QR_PAGE;
  return qr_run_kind(entry) == QR_RUN_LIVE;
}

/* For any address, at any time: OK if a live block holds it, else FOREIGN or NOT_LIVE. Describes
 * the block there, a free one too where that is known. */
QR_OUTLINE enum quarry_status qr_locate(quarry_t *heap, uintptr_t address,
                                        struct quarry_block *block) {
  qr_zero(block, sizeof *block);
  struct qr_region *region = qr_region_of(heap, address);
  if (!region) return QUARRY_FOREIGN;
  if (!qr_hands_out(region, qr_page_of(address))) return QUARRY_NOT_LIVE;
  struct qr_slab *slab = qr_header(region, qr_page_of(address));
  uintptr_t irq = quarry_port_irq_save();
  bool live;
  if (qr_slab_pin(slab)) {
    live = qr_locate_in_slab(slab, address, block);
    qr_slab_unpin(slab);
  } else {
    live = qr_locate_in_run(region, qr_page_of(address), block);
  }
  quarry_port_irq_restore(irq);
  return live ? QUARRY_OK : QUARRY_NOT_LIVE;
}

/* The size of the live block that starts at an address, or 0. Cheaper than qr_locate, for a caller
 * who believes that the block is its own. */
QR_OUTLINE size_t qr_block_size(quarry_t *heap, uintptr_t address) {
  struct qr_region *region = qr_region_handing_out(heap, address);
  if (!region) return 0;
  struct qr_slab *slab = qr_header(region, qr_page_of(address));
  if (qr_slab_has_live(slab, address)) return (size_t)1 << qr_load(&slab->shift, QR_RELAXED);
  return qr_live_run_pages(region, address) * QR_PAGE;
}

static inline void qr_put_site(struct qr_line *line, const char *deed,
                               const struct quarry_site *site) {
  if (!QR_DEBUG || !site->caller) return;
  qr_put(line, deed);
  qr_put_address(line, site->caller);
  qr_put(line, " on CPU ");
  qr_put_number(line, site->cpu, 0);
}

static inline void qr_put_fault(struct qr_line *line, const struct quarry_fault *fault) {
  qr_put(line, "quarry: ");
  qr_put(line, quarry_status_name(fault->why));
  qr_put(line, " at ");
  qr_put_address(line, fault->address);
  if (!fault->block.base) return;
  qr_put(line, ", in the block of ");
  qr_put_number(line, fault->block.size, 0);
  qr_put(line, " bytes at ");
  qr_put_address(line, fault->block.base);
  qr_put_site(line, ", allocated by ", &fault->block.allocated);
  qr_put_site(line, ", freed by ", &fault->block.freed);
}

/* The caller holds no lock. */
QR_INLINE void qr_raise(quarry_t *heap, const struct quarry_fault *fault) {
  if (heap->config.on_fault) {
    heap->config.on_fault(heap->config.context, fault);
    return;
  }
  struct qr_line line;
  qr_line_clear(&line);
  qr_put_fault(&line, fault);
  quarry_port_panic(line.text);
}

/* Reports an address that is not the start of a live block. The caller holds no lock. */
QR_COLD void qr_bad_block(quarry_t *heap, const void *address) {
  struct quarry_fault fault;
  fault.address = address;
  fault.why = qr_locate(heap, (uintptr_t)address, &fault.block);
  /* If it starts a live block by now, it has been handed out since. */
  if (fault.why == QUARRY_OK)
    fault.why = fault.block.base == address ? QUARRY_NOT_LIVE : QUARRY_INTERIOR;
  qr_raise(heap, &fault);
}

#endif
