/* Whether an address may be freed. The fast path of a free passes only what plainly may, and leaves
 * the rest to this. */
#ifndef QR_VERDICT_H
#define QR_VERDICT_H

#include "fault.h"

/* The verdict on freeing an address inside a live block, which starts at base and has a class or
 * none. It is freed to one cache or, if that is NULL, to the heap, which takes objects too. */
static enum quarry_status qr_verdict(uintptr_t address, const quarry_cache_t *cache, uintptr_t base,
                                     const struct qr_class *cls) {
  if (address != base) return QUARRY_INTERIOR;
  if (cache && cls != &cache->cls) return QUARRY_WRONG_CACHE;
  return QUARRY_OK;
}

QR_COLD void qr_raise_bad_block(quarry_t *heap, enum quarry_status why, uintptr_t address,
                                const struct qr_found *found) {
  struct quarry_fault fault;
  if (why == QUARRY_FOREIGN) {
    uintptr_t irq = qr_pool_begin(&heap->pool);
    why = qr_fault_outside_pages(&heap->pool, address);
    qr_pool_end(&heap->pool, irq);
  }
  fault.why = why;
  fault.address = (const void *)address;
  qr_describe_block(&fault.block, found->base, found->size);
  qr_raise(heap, &fault);
}

/* Finds a block that may be freed. Any other address is a fault, and gives false. */
QR_OUTLINE bool qr_find_block(quarry_t *heap, const quarry_cache_t *cache, uintptr_t block,
                              struct qr_found *found) {
  enum quarry_status why = qr_locate(heap, block, found);
  if (why == QUARRY_OK) why = qr_verdict(block, cache, found->base, found->cls);
  if (why != QUARRY_OK) qr_raise_bad_block(heap, why, block, found);
  return why == QUARRY_OK;
}

#endif
