/* The ways in and out of a CPU. Interrupts are masked around all of them.
 *
 *   enter ... leave    for a fast path. It takes no lock, unless callers may share a CPU's number.
 *   lock ... unlock    for a slow path.
 *   begin ... end      for a caller who has not masked interrupts: these do it. They take CPU 0's
 *                      lock, which keeps drains out, or every CPU's. */
#ifndef QR_LOCKS_H
#define QR_LOCKS_H

#include "heap.h"

QR_INLINE unsigned qr_cpu_number(void) { return QR_PROTOCOL == QR_ALONE ? 0 : quarry_port_cpu(); }

/* It does not wait, unless the host does the locking. After false, the caller takes the slow path.
 */
QR_INLINE bool qr_enter(quarry_t *heap, unsigned number) {
  if (QR_PROTOCOL != QR_ALONE && qr_unlikely(number >= heap->config.cpus)) return false;
  return QR_PROTOCOL != QR_BY_LOCK || qr_try_lock(&heap->cpus[number].lock, number);
}

QR_INLINE void qr_leave(quarry_t *heap, unsigned number) {
  if (QR_PROTOCOL == QR_BY_LOCK) qr_unlock(&heap->cpus[number].lock, number);
}

/* The caller's CPU. A port that promises nothing may give any number. */
static struct qr_cpu *qr_own_cpu(quarry_t *heap) {
  unsigned number = qr_cpu_number();
  if (number < heap->config.cpus) return &heap->cpus[number];
  if (QR_PROTOCOL != QR_BY_LOCK)
    quarry_port_panic("quarry: the CPU's number is not below config.cpus");
  // NOLINTNEXTLINE(clang-analyzer-core.DivideZero): a heap has a CPU
  return &heap->cpus[number % heap->config.cpus];
}

static void qr_lock_cpu(struct qr_cpu *cpu) {
  qr_assert_lock_order(&cpu->heap->pool.gate, &cpu->lock, cpu->number);
  qr_lock(&cpu->lock, cpu->number);
}

static void qr_unlock_cpu(struct qr_cpu *cpu) { qr_unlock(&cpu->lock, cpu->number); }

/* With every CPU's lock, only the fast paths can run. */
QR_COLD void qr_lock_all(quarry_t *heap) {
  for (unsigned i = 0; i < heap->config.cpus; i++) qr_lock_cpu(&heap->cpus[i]);
}

QR_COLD void qr_unlock_all(quarry_t *heap) {
  for (unsigned i = heap->config.cpus; i--;) qr_unlock_cpu(&heap->cpus[i]);
}

/* Only inside some CPU's lock. */
static void qr_lock_class(quarry_t *heap, struct qr_class *cls) {
  (void)heap;
  qr_assert_lock_order(&heap->pool.gate, &cls->lock, QR_CLASS_LOCK);
  qr_lock(&cls->lock, QR_CLASS_LOCK);
}

static void qr_unlock_class(struct qr_class *cls) { qr_unlock(&cls->lock, QR_CLASS_LOCK); }

/* For work that needs some CPU's lock but no magazine, and may come back for another slice. It uses
 * CPU 0's, so the caller need not have a number. */
QR_COLD uintptr_t qr_cpu_begin(quarry_t *heap) {
  qr_give_way(&heap->cpus[0].lock.wanted);
  uintptr_t irq = qr_gate_lock(&heap->pool.gate);
  qr_lock_cpu(&heap->cpus[0]);
  return irq;
}

QR_COLD void qr_cpu_end(quarry_t *heap, uintptr_t irq) {
  qr_unlock_cpu(&heap->cpus[0]);
  qr_gate_unlock(&heap->pool.gate, irq);
}

QR_COLD uintptr_t qr_all_begin(quarry_t *heap) {
  for (unsigned i = 0; i < heap->config.cpus; i++) qr_give_way(&heap->cpus[i].lock.wanted);
  uintptr_t irq = qr_gate_lock(&heap->pool.gate);
  qr_lock_all(heap);
  return irq;
}

QR_COLD void qr_all_end(quarry_t *heap, uintptr_t irq) {
  qr_unlock_all(heap);
  qr_gate_unlock(&heap->pool.gate, irq);
}

#endif
