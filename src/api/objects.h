/* Allocating and freeing a cache's objects, singly and in bulk. */
#ifndef QR_OBJECTS_H
#define QR_OBJECTS_H

#include "fast.h"

/* Each of these has the rest of a request, or NULL. */

QR_OUTLINE void *qr_object_refill(struct qr_cpu *cpu, quarry_cache_t *cache,
                                  const struct quarry_request *rest, uintptr_t irq) {
  struct qr_entry entry = qr_alloc_miss(cpu, &cache->magazines[cpu->number], irq);
  return entry.block ? qr_finish(cache, &entry)
                     : qr_serve_size(cache->heap, cache, cache->size, rest, NULL);
}

QR_OUTLINE void *qr_object_construct(struct qr_cpu *cpu, quarry_cache_t *cache,
                                     const struct qr_entry *popped, uintptr_t irq) {
  struct qr_entry entry = *popped;
  qr_done(cpu, irq);
  return qr_finish(cache, &entry);
}

QR_INLINE void *qr_object_entered(struct qr_cpu *cpu, unsigned number, quarry_cache_t *cache,
                                  const struct quarry_request *rest, uintptr_t irq) {
  struct qr_entry *entry;
  if (qr_unlikely(!qr_pop(&cache->magazines[number], 1, &entry)))
    return qr_object_refill(cpu, cache, rest, irq);
  if (qr_unlikely(qr_load(entry->mark, QR_RELAXED) == QR_RAW))
    return qr_object_construct(cpu, cache, entry, irq);
  void *object = qr_hand_out(entry);
  qr_done(cpu, irq);
  return object;
}

QR_OUTLINE void *qr_object_waiting(quarry_cache_t *cache, const struct quarry_request *rest,
                                   uintptr_t irq, unsigned number) {
  struct qr_cpu *cpu = qr_enter(cache->heap, number);
  return qr_object_entered(cpu, cpu->number, cache, rest, irq);
}

QR_INLINE void *qr_object(quarry_cache_t *cache, const struct quarry_request *rest,
                          const void *caller) {
  if (!QR_FAST_PATHS) return qr_serve_size(cache->heap, cache, cache->size, rest, caller);
  uintptr_t irq = quarry_port_irq_save();
  unsigned number = qr_cpu_number();
  struct qr_cpu *cpu;
  if (qr_unlikely(!qr_try_enter(cache->heap, number, &cpu)))
    return qr_object_waiting(cache, rest, irq, number);
  return qr_object_entered(cpu, number, cache, rest, irq);
}

void *quarry_cache_alloc(quarry_cache_t *cache) { return qr_object(cache, NULL, QR_CALLER); }

QR_INLINE bool qr_suits_cache(const quarry_cache_t *cache, const struct quarry_request *request) {
  return !request || !request->flags ||
         qr_are_flags(request->flags,
                      QUARRY_RECLAIM | QUARRY_TRY | (cache->construct ? 0 : QUARRY_ZERO));
}

QR_INLINE void *qr_object_zeroed(const quarry_cache_t *cache, void *object,
                                 const struct quarry_request *request) {
  if (object && request && request->flags & QUARRY_ZERO) qr_zero(object, cache->size);
  return object;
}

void *quarry_cache_alloc_with(quarry_cache_t *cache, const struct quarry_request *request) {
  if (!qr_suits_cache(cache, request)) return NULL;
  return qr_object_zeroed(cache, qr_object(cache, request, QR_CALLER), request);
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
  if (!count || !qr_pop(magazine, count, &entries)) count = 0;
  for (size_t i = 0; i < count; i++) objects[i] = qr_hand_out(&entries[i]);
  qr_done(cpu, irq);
  return count;
}

size_t quarry_cache_alloc_many(quarry_cache_t *cache, void **objects, size_t count,
                               const struct quarry_request *request) {
  size_t done = 0;
  if (!qr_suits_cache(cache, request)) return 0;
  while (done < count) {
    size_t popped =
        QR_FAST_PATHS && !cache->construct ? qr_pop_many(cache, objects + done, count - done) : 0;
    if (!popped && !(objects[done] = qr_object(cache, request, QR_CALLER))) break;
    done += qr_max(popped, 1);
  }
  for (size_t i = 0; request && request->flags & QUARRY_ZERO && i < done; i++)
    qr_zero(objects[i], cache->size);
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
    const struct qr_span *span =
        qr_is_home(cpu->home, object) ? cpu->home : qr_move_home(cpu, object);
    struct qr_page *page = span ? qr_descriptor(span, qr_page_of(object)) : NULL;
    uint8_t *mark = page ? qr_live_object(magazine, cache, page, object) : NULL;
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
    if (!pushed && QR_FAST_PATHS) qr_free(cache->heap, cache, (uintptr_t)objects[done], true);
    if (!QR_FAST_PATHS) qr_layer_free(cache->heap, cache, (uintptr_t)objects[done], QR_CALLER);
    done += qr_max(pushed, 1);
  }
}

#endif
