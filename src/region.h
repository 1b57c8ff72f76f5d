/* Regions: laying one out, and finding the one that holds an address. */
#ifndef QR_REGION_H
#define QR_REGION_H

#include "lock.h"
#include "tree.h"

static inline uintptr_t qr_page_of(uintptr_t address) { return address >> QR_PAGE_SHIFT; }
static inline uintptr_t qr_address_of(uintptr_t page) { return page << QR_PAGE_SHIFT; }

static inline bool qr_spans(const struct qr_region *region, uintptr_t address) {
  return address >= region->first_byte && address <= region->last_byte;
}

static inline bool qr_hands_out(const struct qr_region *region, uintptr_t page) {
  return page >= region->first_page && page < region->end_page;
}

static inline struct qr_slab *qr_header(const struct qr_region *region, uintptr_t page) {
  return &region->slabs[page / QR_SLAB_PAGES - region->first_page / QR_SLAB_PAGES];
}

static inline uintptr_t qr_header_page(const struct qr_region *region, const struct qr_slab *slab) {
  return (region->first_page / QR_SLAB_PAGES + (size_t)(slab - region->slabs)) * QR_SLAB_PAGES;
}

/* Lays out the bookkeeping of these pages at an address, and returns the bytes that it takes. */
QR_COLD size_t qr_region_plan(struct qr_region *region, uintptr_t at, uintptr_t first_page,
                              size_t pages, size_t tag_size) {
  size_t slabs = (first_page + pages - 1) / QR_SLAB_PAGES - first_page / QR_SLAB_PAGES + 1;
  size_t size = sizeof *region;
  region->first_page = first_page;
  region->end_page = first_page + pages;
  region->slabs = (struct qr_slab *)(at + size);
  size += slabs * sizeof(struct qr_slab);
  region->runs = (uint32_t *)(at + size);
  size += qr_round_up(pages * sizeof(uint32_t), QR_LINE);
  size += qr_round_up(qr_tree_plan(&region->tree, at + size, first_page, pages), QR_LINE);
  size += qr_round_up(pages * QR_NOTE_SIZE, QR_LINE);
  region->tags = (char *)(at + size);
  return size + pages * tag_size;
}

static inline uintptr_t qr_first_page(uintptr_t base) {
  return base ? qr_page_of(base - 1) + 1 : 1;
}

/* How many pages a range can hand out, with their bookkeeping and reserve bytes above them. */
QR_COLD size_t qr_region_pages(uintptr_t base, size_t size, size_t reserve, size_t tag_size) {
  uintptr_t first_page = qr_first_page(base);
  size_t skipped = qr_address_of(first_page) - base;
  if (size < skipped || size - skipped < reserve) return 0;
  size_t room = size - skipped - reserve, fits = 0;
  if (tag_size > room || room - tag_size < QR_PAGE) return 0;
  for (size_t most = room / (QR_PAGE + tag_size); fits < most;) {
    struct qr_region trial;
    size_t pages = most - (most - fits) / 2;
    if (qr_region_plan(&trial, 0, first_page, pages, tag_size) <= room - pages * QR_PAGE)
      fits = pages;
    else
      most = pages - 1;
  }
  return fits;
}

static bool qr_is_valid_range(uintptr_t base, size_t size) {
  return (!size || base + (size - 1) >= base) && size / QR_PAGE <= QR_MAX_PAGES;
}

/* Builds a region whose pages are all free. */
QR_COLD struct qr_region *qr_region_format(uintptr_t base, size_t size, size_t pages,
                                           size_t reserve, size_t tag_size) {
  uintptr_t first_page = qr_first_page(base), at = qr_address_of(first_page + pages) + reserve;
  struct qr_region *region = (struct qr_region *)at;
  qr_on_region(base, size, first_page, pages);
  qr_zero(region + 1, qr_region_plan(region, at, first_page, pages, tag_size) - sizeof *region);
  region->first_byte = base;
  region->last_byte = base + (size - 1);
  qr_tree_flip(&region->tree, first_page, pages);
  return region;
}

/* The table's version is twice the number of regions, and odd while one is being put in. */
static inline unsigned qr_region_count(quarry_t *heap) { return (unsigned)(heap->version / 2); }

static bool qr_overlaps(quarry_t *heap, uintptr_t base, size_t size) {
  for (unsigned i = 0; size && i < qr_region_count(heap); i++)
    if (base <= heap->regions[i]->last_byte && base + (size - 1) >= heap->regions[i]->first_byte)
      return true;
  return false;
}

QR_COLD void qr_region_insert(quarry_t *heap, struct qr_region *region) {
  unsigned i = qr_region_count(heap);
  qr_store(&heap->version, heap->version + 1, QR_RELEASE);
  for (; i && heap->regions[i - 1]->first_byte > region->first_byte; i--)
    qr_store(&heap->regions[i], heap->regions[i - 1], QR_RELEASE);
  qr_store(&heap->regions[i], region, QR_RELEASE);
  qr_store(&heap->version, heap->version + 1, QR_RELEASE);
}

/* Takes no lock. A hit is always right, since regions never change; a miss counts only if the table
 * stood still meanwhile. */
QR_OUTLINE struct qr_region *qr_region_of(quarry_t *heap, uintptr_t address) {
  for (;; qr_relax()) {
    qr_word version = qr_load(&heap->version, QR_ACQUIRE);
    for (size_t low = 0, high = version / 2; low < high;) {
      size_t middle = (low + high) / 2;
      struct qr_region *region = qr_load(&heap->regions[middle], QR_ACQUIRE);
      if (address < region->first_byte)
        high = middle;
      else if (address > region->last_byte)
        low = middle + 1;
      else
        return region;
    }
    if (version % 2 == 0 && version == qr_load(&heap->version, QR_RELAXED)) return NULL;
  }
}

/* The region that hands out an address, or NULL. */
static inline struct qr_region *qr_region_handing_out(quarry_t *heap, uintptr_t address) {
  struct qr_region *region = qr_region_of(heap, address);
  return region && qr_hands_out(region, qr_page_of(address)) ? region : NULL;
}

#endif
