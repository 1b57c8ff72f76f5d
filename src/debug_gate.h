/* The gate: one lock around every call of a padded build, above all of the core's. A block that is
 * leaving the quarantine, or is padded and not yet recorded, is then never hidden from a request
 * that is about to fail. And since one CPU at a time is in the core, the heap itself can keep track
 * of which locks that CPU holds. */
#ifndef QR_DEBUG_GATE_H
#define QR_DEBUG_GATE_H

#include "fault.h"

/* The gate holds 0 when open, else a CPU's number + 2, or this if the holder is not to be known. */
enum { QR_SOMEBODY = 1 };

static void qr_gate_take(quarry_t *heap, qr_word holder) {
  for (;; qr_relax()) {
    qr_word seen = qr_load(&heap->debug.gate, QR_RELAXED);
    if (seen == holder && holder != QR_SOMEBODY)
      quarry_port_panic("quarry: called again on a CPU that is already inside");
    if (!seen && qr_cas(&heap->debug.gate, 0, holder)) return;
  }
}

static uintptr_t qr_gate_close(quarry_t *heap) {
  uintptr_t irq = quarry_port_irq_save();
  qr_gate_take(heap, QR_SOMEBODY);
  return irq;
}

/* For the calls that use their CPU's cache. Only with a fence are CPU numbers sure to differ. */
static uintptr_t qr_gate_close_as(quarry_t *heap, unsigned *cpu) {
  uintptr_t irq = quarry_port_irq_save();
  *cpu = quarry_port_cpu();
#ifdef QUARRY_PORT_HAS_FENCE
  qr_gate_take(heap, (qr_word)qr_cache_number(heap, *cpu) + 2);
#else
  qr_gate_take(heap, QR_SOMEBODY);
#endif
  return irq;
}

static void qr_assert_order(bool holds, const char *message) {
  if (QR_DEBUG && !holds) quarry_port_panic(message);
}

/* Raises the pending fault, now that no lock is held. */
static void qr_gate_open(quarry_t *heap, uintptr_t irq) {
  struct qr_debug *debug = &heap->debug;
  struct quarry_fault fault;
  qr_assert_order(!debug->guards_held && !debug->pool_held,
                  "quarry: lock order: a lock is held at the end of a call");
  fault.why = debug->pending.why;
  if (fault.why) qr_copy(&fault, &debug->pending, sizeof fault);
  debug->pending.why = QUARRY_OK;
  qr_store(&debug->gate, 0, QR_RELEASE);
  quarry_port_irq_restore(irq);
  if (fault.why) qr_raise(heap, &fault);
}

static struct qr_debug *qr_debug_of_lock(struct qr_lock *lock, unsigned number) {
  if (number == QR_POOL_LOCK)
    return &((quarry_t *)((uintptr_t)lock - offsetof(quarry_t, pool)))->debug;
  return &((struct qr_cache *)((uintptr_t)lock - offsetof(struct qr_cache, lock)))->heap->debug;
}

/* Before a guard is entered or seized, or the pool is locked: the order of lock.h. */
static void qr_on_lock(struct qr_lock *lock, unsigned number) {
  struct qr_debug *debug = qr_debug_of_lock(lock, number);
  qr_assert_order(qr_load(&debug->gate, QR_RELAXED),
                  "quarry: lock order: a lock is taken outside the gate");
  qr_assert_order(!debug->pool_held, "quarry: lock order: a lock is taken after the pool's");
  if (number == QR_POOL_LOCK) {
    debug->pool_held = true;
    return;
  }
  qr_assert_order(!debug->guards_held || number > debug->highest_guard,
                  "quarry: lock order: a CPU's guard is taken after its own or a higher one");
  debug->guards_held++;
  debug->highest_guard = number;
}

static void qr_on_unlock(struct qr_lock *lock, unsigned number) {
  struct qr_debug *debug = qr_debug_of_lock(lock, number);
  qr_assert_order(number == QR_POOL_LOCK ? debug->pool_held : debug->guards_held,
                  "quarry: lock order: a lock is released that is not held");
  if (number == QR_POOL_LOCK)
    debug->pool_held = false;
  else
    debug->guards_held--;
}

#endif
