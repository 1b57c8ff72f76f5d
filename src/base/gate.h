/* The gate: in a checked build, one lock outside all others. A block that is leaving the
 * quarantine, or is padded and not yet recorded, is then never hidden from a request that is about
 * to fail. And since one CPU at a time is inside, the gate can tell which locks that CPU holds.
 *
 * The functions named qr_*_begin lock it, and src/debug/ locks it around qr_take and qr_drain,
 * which must therefore call none of those. In a release build it only masks interrupts. */
#ifndef QR_GATE_H
#define QR_GATE_H

#include "lock.h"

#if QR_CHECKED
enum { QR_NOBODY, QR_SOMEBODY, QR_FIRST_CPU };
enum { QR_CPU_LEVEL, QR_CLASS_LEVEL, QR_POOL_LEVEL, QR_LOCK_LEVELS };

struct qr_gate {
  uint32_t holder; /* QR_NOBODY, QR_SOMEBODY, or QR_FIRST_CPU plus the number of a CPU */
  uint32_t wanted; /* a hint that some CPU is spinning */

  /* Under the gate: the lock that was last taken at each level, and the number of the CPU's. */
  struct qr_lock *latest[QR_LOCK_LEVELS];
  unsigned latest_cpu;
};

/* Interrupts are masked. */
static void qr_gate_take(struct qr_gate *gate, uint32_t holder) {
  for (;; qr_relax()) {
    uint32_t seen = qr_load(&gate->holder, QR_RELAXED);
    if (seen == holder && holder != QR_SOMEBODY)
      quarry_port_panic("quarry: called again on a CPU that is already inside");
    if (seen == QR_NOBODY && qr_cas(&gate->holder, QR_NOBODY, holder)) break;
    qr_store(&gate->wanted, 1, QR_RELAXED);
  }
  qr_store(&gate->wanted, 0, QR_RELAXED);
}

/* For work that is done in slices, and need not run on a CPU that has a number. */
static uintptr_t qr_gate_lock(struct qr_gate *gate) {
  qr_give_way(&gate->wanted);
  uintptr_t irq = quarry_port_irq_save();
  qr_gate_take(gate, QR_SOMEBODY);
  return irq;
}

static bool qr_holds_level(const struct qr_gate *gate, unsigned level) {
  return gate->latest[level] && qr_is_held(gate->latest[level]);
}

static void qr_gate_unlock(struct qr_gate *gate, uintptr_t irq) {
  for (unsigned level = 0; QR_DEBUG && level < QR_LOCK_LEVELS; level++) {
    if (qr_holds_level(gate, level))
      quarry_port_panic("quarry: lock order: a lock is held at the end of a call");
    gate->latest[level] = NULL;
  }
  qr_store(&gate->holder, QR_NOBODY, QR_RELEASE);
  quarry_port_irq_restore(irq);
}

/* Before a lock is taken: the order of lock.h. */
static void qr_assert_lock_order(struct qr_gate *gate, struct qr_lock *lock, unsigned number) {
  if (!QR_DEBUG) return;
  unsigned level = QR_CPU_LEVEL;
  if (number == QR_CLASS_LOCK) level = QR_CLASS_LEVEL;
  if (number == QR_POOL_LOCK) level = QR_POOL_LEVEL;
  if (qr_load(&gate->holder, QR_RELAXED) == QR_NOBODY)
    quarry_port_panic("quarry: lock order: a lock is taken outside the gate");
  if (qr_holds_level(gate, QR_POOL_LEVEL))
    quarry_port_panic("quarry: lock order: a lock is taken after the pool's");
  if (level != QR_POOL_LEVEL && qr_holds_level(gate, QR_CLASS_LEVEL))
    quarry_port_panic("quarry: lock order: a lock other than the pool's is taken after a class's");
  if (level == QR_CLASS_LEVEL && !qr_holds_level(gate, QR_CPU_LEVEL))
    quarry_port_panic("quarry: lock order: a class's lock is taken without a CPU's");
  if (level == QR_CPU_LEVEL && qr_holds_level(gate, level) && number <= gate->latest_cpu)
    quarry_port_panic("quarry: lock order: a CPU's lock is taken after its own or a higher one");
  if (level == QR_CPU_LEVEL) gate->latest_cpu = number;
  gate->latest[level] = lock;
}
#else
#define qr_gate_lock(gate) quarry_port_irq_save()
#define qr_gate_unlock(gate, irq) quarry_port_irq_restore(irq)
#define qr_assert_lock_order(gate, lock, number) ((void)0)
#endif

#endif
