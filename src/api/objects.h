/* Allocating and freeing a cache's objects, singly and in bulk. */
#ifndef QR_OBJECTS_H
#define QR_OBJECTS_H

#include "fast_alloc.h"
#include "fast_free.h"

QR_INLINE bool qr_suits_cache(const quarry_cache_t *cache, const struct quarry_request *request) {
  if (!qr_are_flags(request->flags, QR_ALL_FLAGS)) return false;
  if (request->flags & QUARRY_ZERO && cache->construct) return false;
  /* Objects lie in the cache's slabs, so only its own limit can meet the request's. */
  return qr_likely(!request->below) || (cache->below && cache->below <= request->below);
}

QR_INLINE void *qr_new_object(quarry_cache_t *cache, const struct quarry_request *options,
                              const void *caller) {
  if (QR_FAST_PATHS) return qr_alloc_object(cache, options);
  return qr_serve(cache->heap, cache, cache->size, options, caller);
}

void *quarry_cache_alloc(quarry_cache_t *cache) {
  return qr_new_object(cache, &qr_plain, QR_CALLER);
}

void *quarry_cache_alloc_with(quarry_cache_t *cache, const struct quarry_request *request) {
  if (!request) request = &qr_plain;
  return qr_suits_cache(cache, request) ? qr_new_object(cache, request, QR_CALLER) : NULL;
}

void quarry_cache_free(quarry_cache_t *cache, void *object) {
  if (QR_FAST_PATHS)
    qr_free_object(cache, (uintptr_t)object);
  else
    qr_layer_free(cache->heap, cache, (uintptr_t)object, QR_CALLER);
}

/* ---- In bulk. Each call takes as many objects as it can in one pop or one push, with interrupts
 * masked once. Whatever stops that goes the way of a single object. ---- */

/* Pops up to count objects on an entered CPU, and says how many. */
QR_INLINE size_t qr_pop_many(quarry_cache_t *cache, unsigned cpu, void **objects, size_t count) {
  struct qr_magazine *magazine = &cache->magazines[cpu];
  struct qr_entry *entries;
  count = qr_min(count, (magazine->top - magazine->bottom) / QR_ENTRY);
  if (!qr_pop(magazine, count, &entries)) return 0;
  for (size_t i = 0; i < count; i++) objects[i] = qr_hand_out(&entries[i], qr_live_mark(cpu));
  return count;
}

/* Pushes up to count objects on an entered CPU, and says how many. It stops at the first that is
 * not live, or is not this CPU's own. */
QR_INLINE size_t qr_push_many(quarry_cache_t *cache, unsigned cpu, void *const *objects,
                              size_t count) {
  struct qr_magazine *magazine = &cache->magazines[cpu];
  struct qr_entry *to = (struct qr_entry *)magazine->top;
  const qr_word reciprocal = cache->reciprocal;
  const uint8_t own = qr_live_mark(cpu);
  size_t done = 0;
  count = qr_min(count,
                 qr_sub_or_zero(qr_load(&magazine->limit, QR_RELAXED), magazine->top) / QR_ENTRY);
  while (done < count) {
    struct qr_candidate first;
    uintptr_t object = (uintptr_t)objects[done];
    if (!qr_examine_object(cache->heap, cache, cpu, object, &first)) break;
    if (!qr_is_own_block(magazine, (uint8_t)first.mark_value, first.descriptor)) break;

    /* That object keeps its slab alive until top is stored. So the ones that follow it in the same
     * slab need only their marks checked. */
    struct qr_slab *slab = qr_slab_of(first.marks);
    const uintptr_t base = slab->base;
    const uintptr_t last_offset = (uintptr_t)(slab->capacity - 1) * cache->cls.stride;
    qr_put_entry(&to[done], object, first.mark);
    for (done++; done < count; done++) {
      object = (uintptr_t)objects[done];
      uintptr_t offset = object - base;
      size_t index;
      if (offset > last_offset || !qr_block_index(offset, reciprocal, &index)) break;
      uint8_t *mark = &slab->marks[index];
      if (qr_load(mark, QR_RELAXED) != own) break;
      qr_put_entry(&to[done], object, mark);
    }
  }
  if (done) qr_store(&magazine->top, (qr_word)(to + done), QR_RELEASE); /* as in qr_push */
  return done;
}

static size_t qr_alloc_slice(quarry_cache_t *cache, void **objects, size_t count) {
  size_t done = 0;
  uintptr_t irq = quarry_port_irq_save();
  unsigned cpu = qr_cpu_number();
  if (qr_enter(cache->heap, cpu)) {
    done = qr_pop_many(cache, cpu, objects, qr_min(count, QR_BULK_SLICE));
    qr_leave(cache->heap, cpu);
  }
  quarry_port_irq_restore(irq);
  return done;
}

static size_t qr_free_slice(quarry_cache_t *cache, void *const *objects, size_t count) {
  quarry_t *heap = cache->heap; /* after the push, the cache may be gone */
  size_t done = 0;
  uintptr_t irq = quarry_port_irq_save();
  unsigned cpu = qr_cpu_number();
  if (qr_enter(heap, cpu)) {
    done = qr_push_many(cache, cpu, objects, qr_min(count, QR_BULK_SLICE));
    qr_leave(heap, cpu);
  }
  quarry_port_irq_restore(irq);
  return done;
}

size_t quarry_cache_alloc_many(quarry_cache_t *cache, void **objects, size_t count,
                               const struct quarry_request *request) {
  if (!request) request = &qr_plain;
  if (!qr_suits_cache(cache, request)) return 0;
  bool needs_no_setup = QR_FAST_PATHS && !cache->construct && !(request->flags & QUARRY_ZERO);
  size_t done = 0;
  while (done < count) {
    size_t popped = needs_no_setup ? qr_alloc_slice(cache, objects + done, count - done) : 0;
    done += popped;
    if (popped) continue;
    void *object = qr_new_object(cache, request, QR_CALLER);
    if (!object) break;
    objects[done] = object;
    done++;
  }
  return done;
}

void quarry_cache_free_many(quarry_cache_t *cache, void *const *objects, size_t count) {
  size_t done = 0;
  while (done < count) {
    size_t pushed = QR_FAST_PATHS ? qr_free_slice(cache, objects + done, count - done) : 0;
    done += pushed;
    if (pushed) continue;
    if (QR_FAST_PATHS)
      quarry_cache_free(cache, objects[done]);
    else /* a checked build records this function's caller */
      qr_layer_free(cache->heap, cache, (uintptr_t)objects[done], QR_CALLER);
    done++;
  }
}

#endif
