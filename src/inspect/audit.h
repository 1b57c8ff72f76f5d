/* What the parts of the audit share. It works in slices, each under every lock, and checks a
 * pointer before it follows it. Counts that span slices are compared only if no one else has taken
 * a lock meanwhile. It cannot tell a lost block from one that a fast path holds: the census shows
 * those. */
#ifndef QR_AUDIT_H
#define QR_AUDIT_H

#include "survey.h"

struct qr_audit {
  uint32_t turns; /* the sum of the locks' turns that the next slice expects */
  bool disturbed;
  /* Each count is added where it is kept and subtracted where it is found, under a weight that its
   * own address gives, so that all of them cancel. */
  qr_word balance;
  uintptr_t irq;
};

QR_COLD void qr_tally(struct qr_audit *audit, const void *counter, qr_word amount) {
  audit->balance += (qr_scramble((uintptr_t)counter) | 1) * amount;
}

static inline uint32_t qr_turns(quarry_t *heap) {
  uint32_t turns = qr_load(&heap->pool.lock.turn, QR_RELAXED);
  for (unsigned i = 0; i < heap->config.cpus; i++)
    turns += qr_load(&heap->cpus[i].lock.turn, QR_RELAXED);
  return turns;
}

QR_COLD void qr_audit_begin(quarry_t *heap, struct qr_audit *audit) {
  qr_give_way(&heap->pool.lock.wanted);
  audit->irq = qr_all_begin(heap);
  qr_lock_pool(&heap->pool);

  audit->disturbed |= audit->turns != qr_turns(heap);
}

QR_COLD bool qr_audit_end(quarry_t *heap, struct qr_audit *audit, bool sound) {
  audit->turns = qr_turns(heap) + 2 * (heap->config.cpus + 1);
  qr_unlock_pool(&heap->pool);
  qr_all_end(heap, audit->irq);
  return sound;
}

/* A region or piece that hands out this address, or NULL. It does not trust the index. */
QR_COLD struct qr_span *qr_handing_out(quarry_t *heap, uintptr_t address) {
  struct qr_span *span = qr_span_holding(&heap->pool.regions, address);
  if (!span) span = qr_span_holding(&heap->pool.pieces, address);
  return span && qr_hands_out(span, qr_page_of(address)) ? span : NULL;
}

/* Whether an address is in an arena. */
QR_COLD bool qr_is_record(quarry_t *heap, uintptr_t address) {
  return qr_span_holding(&heap->pool.reserve, address) ||
         qr_span_holding(&heap->pool.ledger, address) ||
         qr_span_holding(&heap->pool.loans, address);
}

/* Whether the heap owns the memory at an address, so that it may be read. */
QR_COLD bool qr_is_readable(quarry_t *heap, const void *address) {
  return (uintptr_t)address % sizeof(qr_word) == 0 &&
         (qr_handing_out(heap, (uintptr_t)address) || qr_is_record(heap, (uintptr_t)address));
}

#endif
