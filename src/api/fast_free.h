/* The fast path of a free: find the page's descriptor, prove that a live block starts at the
 * address, and push it. Start at qr_free_block. If any step fails, the call tries the address as a
 * cache's object. Then it starts again on the slow path, qr_layer_free of direct.h, which makes
 * space in the magazine or names the fault.
 *
 * A live block keeps its slab alive. But under a bad pointer the page can change use at any moment,
 * so nothing is followed or believed until the descriptor's state has been read again. Of the
 * helpers here, qr_peek is a load, and qr_hide only steers the optimiser. */
#ifndef QR_FAST_FREE_H
#define QR_FAST_FREE_H

#include "serve.h"

/* A block that is being checked. Each step fills in more. */
struct qr_candidate {
  uintptr_t block;
  struct qr_descriptor *descriptor;
  uint32_t state; /* of the descriptor, as it was first read */
  struct qr_magazine *magazine;
  qr_word marks; /* of its slab; for a page or a short run, the one mark in its descriptor */
  uint8_t *mark;
  unsigned mark_value;
};

QR_INLINE bool qr_read_state(quarry_t *heap, uintptr_t block, struct qr_candidate *candidate) {
  candidate->block = block;
  if (qr_unlikely(!qr_find_descriptor(&heap->pool, block, &candidate->descriptor))) return false;
  candidate->state = qr_load(&candidate->descriptor->state, QR_ACQUIRE);
  return true;
}

/* Whether all that has been read so far is of one use of the page, as with a sequence lock. A
 * lookup's pin changes the state too, which only sends the free to the slow path. */
QR_INLINE bool qr_state_is_unchanged(const struct qr_candidate *candidate) {
  qr_load_barrier(); /* pairs with the barriers in qr_descriptor_set and qr_try_lock */
  return qr_likely(qr_peek(&candidate->descriptor->state, QR_RELAXED) == candidate->state);
}

/* Finds the mark, if a block of the class with this reciprocal could start at the address: see
 * qr_block_index. Blocks start in a slab's first 32 KB, so the low 16 bits of the two addresses
 * give the offset. */
QR_INLINE bool qr_find_mark(struct qr_candidate *candidate, qr_word reciprocal) {
  struct qr_descriptor *descriptor = candidate->descriptor;
  uint16_t offset = (uint16_t)(candidate->block - qr_peek(&descriptor->start, QR_RELAXED));
  size_t index;
  if (qr_unlikely(!qr_block_index(offset, reciprocal, &index))) return false;
  candidate->marks = qr_peek(&descriptor->link, QR_RELAXED);
  candidate->mark = (uint8_t *)(candidate->marks + index);
  return qr_state_is_unchanged(candidate);
}

QR_INLINE bool qr_read_mark(struct qr_candidate *candidate) {
  candidate->mark_value = qr_peek(candidate->mark, QR_RELAXED);
  qr_hide(candidate->mark_value);
  return qr_state_is_unchanged(candidate);
}

/* To examine an address is to read the mark of the block that starts there, live or not, and to
 * find its magazine on an entered CPU. It gives false if no such block is found. */

/* A page where no block of a size class starts has class 0, whose reciprocal fails the check. */
QR_INLINE bool qr_examine_block(quarry_t *heap, unsigned cpu, uintptr_t block,
                                struct qr_candidate *candidate) {
  if (!qr_read_state(heap, block, candidate)) return false;
  /* The bits of the class are also its magazine's offset. */
  candidate->magazine = qr_heap_magazine(heap, cpu, candidate->state & QR_CLASS_BITS);
  return qr_find_mark(candidate, candidate->magazine->reciprocal) && qr_read_mark(candidate);
}

/* A descriptor has no space for a cache's address, so the slab's header tells whose it is. */
QR_INLINE bool qr_examine_object(quarry_t *heap, quarry_cache_t *cache, unsigned cpu,
                                 uintptr_t object, struct qr_candidate *candidate) {
  if (!qr_read_state(heap, object, candidate)) return false;
  if (qr_unlikely(!(candidate->state & QR_KIND_SLAB))) return false;
  if (!qr_find_mark(candidate, cache->reciprocal)) return false;
  if (qr_unlikely(qr_peek(&qr_slab_of(candidate->marks)->cls, QR_RELAXED) != &cache->cls))
    return false;
  /* A later slab's header must not vouch for this one's offset, or the mark could lie anywhere. */
  if (!qr_state_is_unchanged(candidate)) return false;
  candidate->magazine = qr_cache_magazine(cache, cpu);
  return qr_read_mark(candidate);
}

/* The same for an object whose cache the caller has not named, once its state has been read. Under
 * a bad pointer that cache may be gone, so this gives true only for a live object, which keeps it.
 */
QR_INLINE bool qr_examine_any_object(unsigned cpu, struct qr_candidate *candidate) {
  qr_word marks = qr_peek(&candidate->descriptor->link, QR_RELAXED);
  if (!qr_state_is_unchanged(candidate)) return false;
  struct qr_class *cls = qr_peek(&qr_slab_of(marks)->cls, QR_RELAXED);
  if (!qr_state_is_unchanged(candidate)) return false;
  quarry_cache_t *cache = qr_container_of(cls, quarry_cache_t, cls);
  candidate->magazine = qr_cache_magazine(cache, cpu);
  /* Unless a piece is leaving, a dead cache's record can be read. The state is read again before
   * this counts. */
  if (!qr_find_mark(candidate, qr_peek(&cache->reciprocal, QR_RELAXED))) return false;
  return qr_read_mark(candidate) && candidate->mark_value & QR_LIVE;
}

/* Pushes an examined block if it is live, and there is space. */
QR_INLINE bool qr_push_if_live(const struct qr_candidate *candidate) {
  struct qr_magazine *magazine = candidate->magazine;
  if (!qr_is_own_block(magazine, (uint8_t)candidate->mark_value, candidate->descriptor)) {
    /* Not live: the slow path names the fault. */
    if (qr_unlikely(!(candidate->mark_value & QR_LIVE))) return false;
    /* Another CPU's block of a slab goes to the outbox. Whole pages stay with whoever frees them.
     */
    if (candidate->state & QR_KIND_SLAB)
      return qr_push_out(magazine, candidate->block, candidate->mark);
  }
  return qr_push(magazine, candidate->block, candidate->mark);
}

/* The second try of a plain free, which may have been given an object. The descriptor is NULL if
 * the first has found none. */
QR_OUTLINE void qr_free_any_object(quarry_t *heap, uintptr_t object,
                                   struct qr_descriptor *descriptor) {
  struct qr_candidate candidate;
  candidate.block = object;
  candidate.descriptor = descriptor;
  candidate.state = descriptor ? qr_load(&descriptor->state, QR_ACQUIRE) : 0;
  bool is_in_a_cache = (candidate.state & QR_USE) == QR_KIND_SLAB; /* a slab with class 0 */
  bool pushed = false;
  if (is_in_a_cache) {
    uintptr_t irq = quarry_port_irq_save();
    unsigned cpu = qr_cpu_number();
    if (qr_enter(heap, cpu)) {
      pushed = qr_examine_any_object(cpu, &candidate) && qr_push_if_live(&candidate);
      qr_leave(heap, cpu);
    }
    quarry_port_irq_restore(irq);
  }
  if (!pushed) qr_layer_free(heap, NULL, object, NULL);
}

QR_INLINE void qr_free_block(quarry_t *heap, uintptr_t block) {
  struct qr_candidate candidate;
  candidate.descriptor = NULL;
  bool pushed = false;
  uintptr_t irq = quarry_port_irq_save();
  unsigned cpu = qr_cpu_number();
  if (qr_enter(heap, cpu)) {
    pushed = qr_examine_block(heap, cpu, block, &candidate) && qr_push_if_live(&candidate);
    qr_leave(heap, cpu);
  }
  quarry_port_irq_restore(irq);
  if (qr_unlikely(!pushed)) qr_free_any_object(heap, block, candidate.descriptor);
}

QR_INLINE void qr_free_object(quarry_cache_t *cache, uintptr_t object) {
  quarry_t *heap = cache->heap; /* after the push, the cache may be gone */
  struct qr_candidate candidate;
  bool pushed = false;
  uintptr_t irq = quarry_port_irq_save();
  unsigned cpu = qr_cpu_number();
  if (qr_enter(heap, cpu)) {
    pushed = qr_examine_object(heap, cache, cpu, object, &candidate) && qr_push_if_live(&candidate);
    qr_leave(heap, cpu);
  }
  quarry_port_irq_restore(irq);
  if (qr_unlikely(!pushed)) qr_layer_free(heap, cache, object, NULL);
}

#endif
