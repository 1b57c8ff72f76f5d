/* The course's pmm->alloc, in terms of Quarry. */
#ifndef QR_PMM_FRONT_H
#define QR_PMM_FRONT_H

#include "quarry.h"

/* A block aligned to the power of two at or above its size. Up to a page the classes are those
 * powers, so the plain call will do, except in the debug build: it pads blocks, and wants the
 * caller. */
static inline void *qr_pmm_alloc(quarry_t *quarry, size_t size, const void *caller) {
#if !defined(QUARRY_DEBUG) || !QUARRY_DEBUG
  if (size <= 4096) return quarry_alloc(quarry, size);
#endif
  if (size > SIZE_MAX / 2) return NULL;
  struct quarry_request request = {.size = size, .align = 1, .caller = caller};
  while (request.align < size) request.align *= 2;
  return quarry_alloc_with(quarry, &request);
}

#endif
