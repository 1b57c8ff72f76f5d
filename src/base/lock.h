/* Spinlocks. Interrupts are masked around all of them, and hooks run with none held. The order:
 *
 *   0. in a checked build, the gate: see gate.h
 *   1. the CPUs' locks, by rising number: one of them, or all
 *   2. one class's lock, only ever inside a CPU's
 *   3. the pool's lock
 *   4. a pin on a slab's page, whose holder waits for nothing
 *
 * Free memory is only ever taken inside a CPU's lock or by that CPU's fast path. */
#ifndef QR_LOCK_H
#define QR_LOCK_H

#include "atomic.h"

struct qr_lock {
  uint32_t turn;   /* odd while held; half of it is the number of acquisitions */
  uint32_t spins;  /* for the report */
  uint32_t wanted; /* a hint that some CPU is spinning */
};

/* With QR_HOST_LOCKS the port does the waiting, on locks that it knows by number. A CPU's lock has
 * that CPU's number. */
#define QR_POOL_LOCK (~0u)
#define QR_CLASS_LOCK (~1u)
#ifndef QR_HOST_LOCKS
#define QR_HOST_LOCKS 0
#define qr_host_lock(number) ((void)(number))
#define qr_host_unlock(number) ((void)(number))
#endif

QR_INLINE void qr_relax(void) {
#ifdef QUARRY_PORT_HAS_RELAX
  quarry_port_relax();
#endif
}

QR_INLINE bool qr_is_held(struct qr_lock *lock) { return qr_load(&lock->turn, QR_RELAXED) & 1; }

/* The barrier is for the check of a bad free, in api/fast_free.h: if it reads anything that the new
 * holder stores, it must also see the descriptors that earlier holders have changed. */
QR_INLINE bool qr_try_lock(struct qr_lock *lock, unsigned number) {
  qr_host_lock(number);
  uint32_t turn = qr_load(&lock->turn, QR_RELAXED) & ~1u;
  if (QR_HOST_LOCKS) qr_store(&lock->turn, turn + 1, QR_RELAXED);
  if (!QR_HOST_LOCKS && !qr_cas(&lock->turn, turn, turn + 1)) return false;
  qr_store_barrier();
  return true;
}

/* Not fair, on purpose: under an emulator the next in line is often off its core. */
QR_OUTLINE void qr_lock(struct qr_lock *lock, unsigned number) {
  uint32_t spins = 0;
  for (;; spins++) {
    /* A waiter only reads, so that the holder keeps the cache line. */
    bool looks_free = QR_HOST_LOCKS || !qr_is_held(lock);
    if (looks_free && qr_try_lock(lock, number)) break;
    if (!qr_load(&lock->wanted, QR_RELAXED)) qr_store(&lock->wanted, 1, QR_RELAXED);
    qr_relax();
  }
  if (!spins) return;
  qr_add(&lock->spins, spins);
  qr_store(&lock->wanted, 0, QR_RELAXED);
}

QR_INLINE void qr_unlock(struct qr_lock *lock, unsigned number) {
  qr_assert(qr_is_held(lock));
  qr_store(&lock->turn, qr_load(&lock->turn, QR_RELAXED) + 1, QR_RELEASE);
  qr_host_unlock(number);
}

/* For work that is done in slices. It would win an unfair lock back every time, so before each
 * slice it gives a CPU that is waiting a moment to get in. */
static void qr_give_way(const uint32_t *wanted) {
  for (unsigned patience = QR_PATIENCE; patience && qr_load(wanted, QR_RELAXED); patience--)
    qr_relax();
}

#endif
