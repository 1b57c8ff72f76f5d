/* Runs: the pages that are out of the pool. A region has an entry for each page, with a kind in its
 * low two bits and a number of pages above them. */
#ifndef QR_RUN_H
#define QR_RUN_H

#include "region.h"

enum qr_run_kind {
  QR_RUN_NONE,
  QR_RUN_INNER, /* a run started this many pages back, and may still */
  QR_RUN_LIVE,  /* the start of a live block of this many pages */
  QR_RUN_HELD,  /* the start of a slab, a spare slab or a cached run */
};

static inline enum qr_run_kind qr_run_kind(uint32_t entry) { return (enum qr_run_kind)(entry & 3); }
static inline size_t qr_run_pages(uint32_t entry) { return entry >> 2; }

static inline uint32_t qr_run_entry(const struct qr_region *region, uintptr_t page) {
  return qr_load(&region->runs[page - region->first_page], QR_RELAXED);
}

static inline void qr_run_set(struct qr_region *region, uintptr_t page, enum qr_run_kind kind,
                              size_t pages) {
  qr_store(&region->runs[page - region->first_page], (uint32_t)(pages << 2 | kind), QR_RELAXED);
}

/* The length of the live run that starts at an address, or 0. */
static inline size_t qr_live_run_pages(const struct qr_region *region, uintptr_t address) {
  uint32_t entry = qr_run_entry(region, qr_page_of(address));
  return address % QR_PAGE == 0 && qr_run_kind(entry) == QR_RUN_LIVE ? qr_run_pages(entry) : 0;
}

/* Only the pages reached by adding the lowest set bit again and again point back to the start. From
 * any page of the run, clearing the lowest set bit again and again reaches one of those, as in a
 * Fenwick tree. So both directions take a logarithmic number of steps. */
static void qr_run_mark_live(struct qr_region *region, uintptr_t start, size_t pages) {
  for (uintptr_t page = start; (page += page & -page) < start + pages;)
    qr_run_set(region, page, QR_RUN_INNER, page - start);
  qr_run_set(region, start, QR_RUN_LIVE, pages);
}

/* The entry of the run that holds a page, and its start; 0 if none is known. Stale inner entries do
 * no harm, since the start's own entry decides. */
static uint32_t qr_run_find(const struct qr_region *region, uintptr_t page, uintptr_t *start) {
  for (uintptr_t at = page; at >= region->first_page; at &= at - 1) {
    uint32_t entry = qr_run_entry(region, at);
    *start = qr_run_kind(entry) == QR_RUN_INNER ? at - qr_run_pages(entry) : at;
    entry = qr_run_entry(region, *start);
    if (qr_run_kind(entry) >= QR_RUN_LIVE && page - *start < qr_run_pages(entry)) return entry;
  }
  return 0;
}

#endif
