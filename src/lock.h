/* Who may touch what. Interrupts are masked around all of it. The order:
 *
 *   0. in the debug build and under ASan, the gate
 *   1. the guards of the caches, by rising CPU number
 *   2. the pool's lock
 *   3. a slab's pin, whose holder waits for nothing
 *
 * A CPU enters its own guard, and seizes those of others. It leaves before it seizes any. Memory
 * moves only inside a guard, so whoever has seized them all sees every free block at rest. */
#ifndef QR_LOCK_H
#define QR_LOCK_H

#include "atomic.h"
#include "layout.h"

#include "quarry_port.h"

#define QR_POOL_LOCK (~0u) /* the other locks have the numbers of their CPUs */

static inline void qr_relax(void) {
#ifdef QUARRY_PORT_HAS_RELAX
  quarry_port_relax();
#endif
}

QR_INLINE bool qr_is_held(struct qr_lock *lock) { return qr_load(&lock->turn, QR_ACQUIRE) & 1; }

static inline qr_word qr_acquisitions(struct qr_lock *lock) {
  return qr_load(&lock->turn, QR_RELAXED) / 2;
}

/* For whoever takes slabs over from another CPU, which may have retired them: a check that reads
 * one of the newcomer's relaxed stores must then see the new epoch too. */
QR_INLINE void qr_pass_epochs_on(void) { qr_store_barrier(); }

#ifdef QR_HOST_LOCKS
QR_INLINE bool qr_try_lock(struct qr_lock *lock, unsigned number) {
  qr_host_lock(number);
  qr_pass_epochs_on();
  qr_add(&lock->turn, 2); /* never odd: the waiting is the host's */
  return true;
}

QR_INLINE void qr_unlock(struct qr_lock *lock, unsigned number) {
  (void)lock;
  qr_on_unlock(lock, number);
  qr_host_unlock(number);
}
#else
QR_INLINE bool qr_try_lock(struct qr_lock *lock, unsigned number) {
  qr_word turn = qr_load(&lock->turn, QR_RELAXED) & ~(qr_word)1;
  (void)number;
  bool taken = qr_cas(&lock->turn, turn, turn + 1);
  qr_pass_epochs_on();
  return taken;
}

QR_INLINE void qr_unlock(struct qr_lock *lock, unsigned number) {
  (void)number;
  qr_on_unlock(lock, number);
  qr_store(&lock->turn, qr_load(&lock->turn, QR_RELAXED) + 1, QR_RELEASE);
}
#endif

/* Not fair, on purpose: under an emulator the next in line is often off its core. */
static void qr_lock(struct qr_lock *lock, unsigned number) {
  qr_word spins = 0;
  qr_on_lock(lock, number);
  for (; qr_is_held(lock) || !qr_try_lock(lock, number); spins++) qr_relax();
  if (spins) qr_add(&lock->spins, spins);
}

static inline void qr_lock_pool(quarry_t *heap) { qr_lock(&heap->pool, QR_POOL_LOCK); }
static inline void qr_unlock_pool(quarry_t *heap) { qr_unlock(&heap->pool, QR_POOL_LOCK); }

#ifdef QUARRY_PORT_HAS_FENCE
/* The owner: set busy, then read the lock. A thief: take the lock, fence, then read busy. The fence
 * puts a full barrier somewhere in the owner's program: if after its store, the thief sees busy; if
 * before its load, the owner sees the lock. */

static inline unsigned qr_cache_number(quarry_t *heap, unsigned cpu) {
  if (qr_unlikely(cpu >= heap->config.cpus))
    quarry_port_panic("quarry: the CPU's number is not below config.cpus");
  return cpu;
}

/* After false, the caller must call qr_enter. */
QR_INLINE bool qr_try_enter(struct qr_cache *cache) {
  qr_on_lock(&cache->lock, cache->cpu);
  qr_store(&cache->busy, 1, QR_RELAXED);
  qr_compiler_barrier();
  return !qr_is_held(&cache->lock);
}

QR_INLINE void qr_leave(struct qr_cache *cache) {
  qr_on_unlock(&cache->lock, cache->cpu);
  qr_store(&cache->busy, 0, QR_RELEASE);
}

static inline void qr_enter(struct qr_cache *cache) {
  while (qr_unlikely(!qr_try_enter(cache))) {
    qr_leave(cache);
    while (qr_is_held(&cache->lock)) qr_relax();
  }
}

/* Completes the seizure of one cache, or of QUARRY_EVERY_CPU, whose locks the caller holds. */
QR_COLD void qr_await_owners(quarry_t *heap, unsigned cpu) {
  quarry_port_fence(cpu);
  unsigned end = cpu == QUARRY_EVERY_CPU ? heap->config.cpus : cpu + 1;
  for (unsigned i = cpu == QUARRY_EVERY_CPU ? 0 : cpu; i < end; i++)
    while (qr_load(&heap->caches[i].busy, QR_ACQUIRE)) qr_relax();
  qr_pass_epochs_on();
}
#else
/* Without a fence the owner takes the lock too, so any number of callers can share a cache. */

static inline unsigned qr_cache_number(quarry_t *heap, unsigned cpu) {
  return qr_unlikely(cpu >= heap->config.cpus) ? cpu % heap->config.cpus : cpu;
}

QR_INLINE bool qr_try_enter(struct qr_cache *cache) {
  qr_on_lock(&cache->lock, cache->cpu);
  return qr_try_lock(&cache->lock, cache->cpu);
}
QR_INLINE void qr_leave(struct qr_cache *cache) { qr_unlock(&cache->lock, cache->cpu); }
static inline void qr_enter(struct qr_cache *cache) { qr_lock(&cache->lock, cache->cpu); }

static inline void qr_await_owners(quarry_t *heap, unsigned cpu) { (void)heap, (void)cpu; }
#endif

static struct qr_cache *qr_enter_cpu(quarry_t *heap, unsigned cpu) {
  struct qr_cache *cache = &heap->caches[qr_cache_number(heap, cpu)];
  qr_enter(cache);
  return cache;
}

/* The same if it needs no call and no wait. After false, the caller must call qr_enter_cpu. */
QR_INLINE bool qr_try_enter_cpu(quarry_t *heap, unsigned cpu, struct qr_cache **cache) {
  if (qr_unlikely(cpu >= heap->config.cpus)) return false;
  *cache = &heap->caches[cpu];
  __asm__("" : "+r"(*cache)); /* or gcc works the address out again for each field */
  return qr_try_enter(*cache);
}

/* The thief's own cache needs no fence: its owner is the caller. */
QR_COLD void qr_seize_pair(struct qr_cache *thief, struct qr_cache *victim) {
  struct qr_cache *low = thief < victim ? thief : victim, *high = thief < victim ? victim : thief;
  qr_lock(&low->lock, low->cpu);
  qr_lock(&high->lock, high->cpu);
  qr_await_owners(thief->heap, victim->cpu);
}

QR_COLD void qr_release_pair(struct qr_cache *thief, struct qr_cache *victim) {
  qr_unlock(&victim->lock, victim->cpu);
  qr_unlock(&thief->lock, thief->cpu);
}

QR_COLD void qr_seize_all(quarry_t *heap) {
  for (unsigned cpu = 0; cpu < heap->config.cpus; cpu++) qr_lock(&heap->caches[cpu].lock, cpu);
  qr_await_owners(heap, QUARRY_EVERY_CPU);
}

QR_COLD void qr_release_all(quarry_t *heap) {
  for (unsigned cpu = heap->config.cpus; cpu--;) qr_unlock(&heap->caches[cpu].lock, cpu);
}

/* Holds the whole heap still, for those who read all of it. */
QR_COLD uintptr_t qr_freeze(quarry_t *heap) {
  uintptr_t irq = qr_gate_close(heap);
  qr_seize_all(heap);
  qr_lock_pool(heap);
  return irq;
}

QR_COLD void qr_thaw(quarry_t *heap, uintptr_t irq) {
  qr_unlock_pool(heap);
  qr_release_all(heap);
  qr_gate_open(heap, irq);
}

#endif
