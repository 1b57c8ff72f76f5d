/* What the parts of the audit share. It works in slices, each under every lock, and checks a
 * pointer before it follows it. Counts that span slices are compared only if no one else has taken
 * a lock meanwhile. It cannot tell a lost block from one that a fast path holds: the census shows
 * those. */
#ifndef QR_AUDIT_H
#define QR_AUDIT_H

#include "survey.h"

/* One invariant, in a function that says whether all of its own hold. */
#define QR_REQUIRE(invariant)                                                                      \
  do {                                                                                             \
    if (!(invariant)) return false;                                                                \
  } while (0)

struct qr_audit {
  quarry_t *heap;

  /* Each count is added where it is stored and subtracted where it is found. For example, a class's
   * stock is added once, and each of its slabs' is subtracted. Each has a weight that its own
   * address gives, so the balance ends at 0 only if all of them cancel. */
  qr_word balance;
  uint32_t turns; /* the sum of the locks' turns that the next slice expects */
  bool disturbed;

  /* Where the present part has got to. It is 0 at the part's start. */
  uintptr_t cursor;
  bool is_done;
  unsigned kind; /* of the spans that are being checked */
};

QR_COLD void qr_tally_stored(struct qr_audit *audit, const void *counter, qr_word amount) {
  audit->balance += (qr_scramble((uintptr_t)counter) | 1) * amount;
}

static void qr_tally_found(struct qr_audit *audit, const void *counter, qr_word amount) {
  qr_tally_stored(audit, counter, -amount);
}

/* A bool that has been overwritten may be neither true nor false. */
static bool qr_is_bool(const bool *flag) { return *(const uint8_t *)flag <= 1; }

QR_COLD uint32_t qr_turns(quarry_t *heap) {
  uint32_t turns = qr_load(&heap->pool.lock.turn, QR_RELAXED);
  for (unsigned i = 0; i < heap->config.cpus; i++)
    turns += qr_load(&heap->cpus[i].lock.turn, QR_RELAXED);
  return turns;
}

/* Runs the slices of one part of the audit, until one fails or says that the part is done. */
QR_COLD bool qr_audit_part(struct qr_audit *audit, bool (*check_slice)(struct qr_audit *audit)) {
  quarry_t *heap = audit->heap;
  bool is_sound = true;
  audit->cursor = 0;
  audit->is_done = false;
  while (is_sound && !audit->is_done) {
    qr_give_way(&heap->pool.lock.wanted);
    uintptr_t irq = qr_all_begin(heap);
    qr_lock_pool(&heap->pool);
    audit->disturbed |= audit->turns != qr_turns(heap);
    is_sound = check_slice(audit);
    /* Each lock's turn goes up by one when it is released, and by one for the next slice. */
    audit->turns = qr_turns(heap) + 2 * (heap->config.cpus + 1);
    qr_unlock_pool(&heap->pool);
    qr_all_end(heap, irq);
  }
  return is_sound;
}

/* Checks the nodes on the way to a key, so that qr_treap_from may then go that way. */
QR_COLD bool qr_check_way(const struct qr_treap *treap, uintptr_t key) {
  QR_REQUIRE(treap->checksum == qr_treap_checksum(treap));
  for (const struct qr_node *node = treap->root; node; node = node->child[key > node->last]) {
    QR_REQUIRE(node->checksum == qr_node_checksum(node));
    QR_REQUIRE(qr_is_bool(&node->is_idle) && qr_is_bool(&node->has_idle));
  }
  return true;
}

/* The rest trusts the treaps of spans, which are checked first. */

/* The open region or piece that hands out this address, or NULL. It does not trust the index. */
QR_COLD struct qr_span *qr_handing_out(quarry_t *heap, uintptr_t address) {
  struct qr_span *span = qr_page_span_from(&heap->pool, address);
  return span && span->is_open && qr_hands_out(span, qr_page_of(address)) ? span : NULL;
}

/* Whether the heap owns the word at an address, so that it may be read. */
QR_COLD bool qr_is_readable(quarry_t *heap, const void *pointer) {
  uintptr_t address = (uintptr_t)pointer;
  return address % sizeof(qr_word) == 0 &&
         qr_pool_overlaps(&heap->pool, QR_SPAN_KINDS, address, address);
}

/* Whether something may be a record, or lie in a region's bookkeeping. */
QR_COLD bool qr_is_bookkeeping(quarry_t *heap, const void *pointer) {
  if ((uintptr_t)pointer % QR_LINE || !qr_is_readable(heap, pointer)) return false;
  return !qr_handing_out(heap, (uintptr_t)pointer) ||
         qr_is_in_pool_arena(&heap->pool, (uintptr_t)pointer);
}

#endif
