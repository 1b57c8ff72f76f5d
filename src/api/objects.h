/* Allocating and freeing a cache's objects, singly and in bulk. */
#ifndef QR_OBJECTS_H
#define QR_OBJECTS_H

#include "fast_alloc.h"
#include "fast_free.h"

QR_INLINE void *qr_object(quarry_cache_t *cache, const struct quarry_request *rest,
                          const void *caller) {
  if (!QR_FAST_PATHS) return qr_serve_for(cache->heap, cache, cache->size, rest, caller);
  return qr_alloc(cache->heap, cache, 0, rest, QR_BY_CACHE);
}

void *quarry_cache_alloc(quarry_cache_t *cache) { return qr_object(cache, &qr_plain, QR_CALLER); }

QR_INLINE bool qr_suits_cache(const quarry_cache_t *cache, unsigned flags) {
  return qr_are_flags(flags, QUARRY_RECLAIM | QUARRY_TRY | QUARRY_ZERO) &&
         !(flags & QUARRY_ZERO && cache->construct);
}

void *quarry_cache_alloc_with(quarry_cache_t *cache, const struct quarry_request *request) {
  if (!request) request = &qr_plain;
  return qr_suits_cache(cache, request->flags) ? qr_object(cache, request, QR_CALLER) : NULL;
}

void quarry_cache_free(quarry_cache_t *cache, void *object) {
  if (QR_FAST_PATHS)
    qr_free(cache->heap, cache, (uintptr_t)object, true);
  else
    qr_layer_free(cache->heap, cache, (uintptr_t)object, QR_CALLER);
}

/* The bulk calls take as many objects as they can in one pop or one push, with interrupts masked
 * once. Whatever stops them goes through the call for one object. */

QR_INLINE size_t qr_pop_many(quarry_cache_t *cache, void **objects, size_t count) {
  uintptr_t irq = quarry_port_irq_save();
  struct qr_cpu *cpu = qr_enter(cache->heap, qr_cpu_number());
  struct qr_magazine *magazine = &cache->magazines[cpu->number];
  struct qr_entry *entries;
  count = qr_min(qr_min(count, QR_MOST_POPPED), (magazine->top - magazine->bottom) / QR_ENTRY);
  if (!qr_pop(magazine, count, &entries)) count = 0;
  QR_PLAIN_LOOP
  for (size_t i = 0; i < count; i++) objects[i] = qr_hand_out(&entries[i]);
  qr_done(cpu, irq);
  return count;
}

size_t quarry_cache_alloc_many(quarry_cache_t *cache, void **objects, size_t count,
                               const struct quarry_request *request) {
  size_t done = 0;
  if (!request) request = &qr_plain;
  if (!qr_suits_cache(cache, request->flags)) return 0;
  bool as_they_are = QR_FAST_PATHS && !cache->construct && !(request->flags & QUARRY_ZERO);
  while (done < count) {
    size_t popped = as_they_are ? qr_pop_many(cache, objects + done, count - done) : 0;
    void *object = popped          ? objects[done]
                   : QR_FAST_PATHS ? quarry_cache_alloc_with(cache, request)
                                   : qr_object(cache, request, QR_CALLER);
    if (!object) break;
    objects[done] = object;
    done += qr_max(popped, 1);
  }
  return done;
}

/* An object that has passed its check keeps its slab alive until top is stored, so the ones that
 * follow it in the same slab need only their marks checked. */
QR_INLINE size_t qr_push_many(quarry_cache_t *cache, void *const *objects, size_t count) {
  uintptr_t irq = quarry_port_irq_save();
  struct qr_cpu *cpu = qr_enter(cache->heap, qr_cpu_number());
  struct qr_magazine *magazine = &cache->magazines[cpu->number];
  struct qr_entry *to = (struct qr_entry *)magazine->top;
  qr_word limit = qr_max(qr_load(&magazine->limit, QR_RELAXED), magazine->top);
  uint64_t reciprocal = magazine->reciprocal;
  size_t done = 0;
  for (count = qr_min(qr_min(count, QR_MOST_POPPED), (limit - magazine->top) / QR_ENTRY);
       done < count;) {
    uintptr_t object = (uintptr_t)objects[done];
    struct qr_page *page = qr_page_nearby(cache->heap, 0, cpu, object, false);
    uint8_t *mark = page ? qr_live_object(cache, page, object) : NULL;
    if (!mark || qr_load(&page->owner, QR_RELAXED) != (uint8_t)cpu->number) break;
    struct qr_slab *slab = qr_slab_of(page->link);
    uintptr_t base = slab->base, last = (uintptr_t)(slab->capacity - 1) * cache->cls.stride;
    uint64_t product;
    do {
      qr_store(mark, QR_FREE, QR_RELAXED);
      to[done].block = object, to[done].mark = mark;
      if (++done == count || (object = (uintptr_t)objects[done]) - base > last) break;
      product = (object - base) * reciprocal;
      mark = &slab->marks[product >> 32];
    } while ((uint32_t)product < reciprocal && qr_load(mark, QR_RELAXED) == QR_LIVE);
  }
  if (done) qr_store(&magazine->top, (qr_word)(to + done), QR_RELEASE);
  qr_done(cpu, irq);
  return done;
}

void quarry_cache_free_many(quarry_cache_t *cache, void *const *objects, size_t count) {
  for (size_t done = 0; done < count;) {
    size_t pushed = QR_FAST_PATHS ? qr_push_many(cache, objects + done, count - done) : 0;
    if (!pushed && QR_FAST_PATHS)
      qr_free_slowly(cache->heap, (uintptr_t)objects[done], quarry_port_irq_save(), cache, NULL);
    if (!QR_FAST_PATHS) qr_layer_free(cache->heap, cache, (uintptr_t)objects[done], QR_CALLER);
    done += qr_max(pushed, 1);
  }
}

#endif
