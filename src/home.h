/* A cache's home: the region that its CPU last freed into. Addresses there need no search of the
 * table of regions. Everything here needs the cache's guard. */
#ifndef QR_HOME_H
#define QR_HOME_H

#include "region.h"

static inline void qr_set_home(struct qr_cache *cache, struct qr_region *region) {
  cache->home = region;
  cache->home_base = qr_address_of(region->first_page);
  cache->home_size = qr_address_of(region->end_page) - cache->home_base;
  cache->home_origin =
      (uintptr_t)region->slabs - cache->home_base / QR_SLAB * sizeof(struct qr_slab);
}

QR_INLINE bool qr_is_home(const struct qr_cache *cache, uintptr_t address) {
  return address - cache->home_base < cache->home_size;
}

QR_INLINE struct qr_slab *qr_home_header(const struct qr_cache *cache, uintptr_t address) {
  return (struct qr_slab *)(cache->home_origin + address / QR_SLAB * sizeof(struct qr_slab));
}

/* The region of a page that the heap hands out. */
QR_INLINE struct qr_region *qr_region_at(const struct qr_cache *cache, uintptr_t page) {
  uintptr_t address = qr_address_of(page);
  return qr_is_home(cache, address) ? cache->home : qr_region_of(cache->heap, address);
}

/* The header of the slab that holds an address. */
QR_INLINE struct qr_slab *qr_slab_at(const struct qr_cache *cache, uintptr_t address) {
  if (qr_unlikely(!qr_is_home(cache, address)))
    return qr_header(qr_region_of(cache->heap, address), qr_page_of(address));
  return qr_home_header(cache, address);
}

/* The other way. A header lies in the same region as its slab. */
QR_INLINE uintptr_t qr_slab_base(const struct qr_cache *cache, const struct qr_slab *slab) {
  if (qr_unlikely(!qr_spans(cache->home, (uintptr_t)slab)))
    return qr_address_of(qr_header_page(qr_region_of(cache->heap, (uintptr_t)slab), slab));
  return ((uintptr_t)slab - cache->home_origin) * (QR_SLAB / sizeof *slab);
}

#endif
