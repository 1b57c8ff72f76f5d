/* A magazine is one CPU's cache of one class: a stack of free blocks, and an outbox of those that
 * it has freed from other CPUs' slabs. The CPU, its owner, pushes and pops with no lock. Another
 * CPU, a thief, can empty it without the owner's help:
 *
 *   owner, to pop                        thief, holding the owner's lock
 *     top -= 1                             floor = QR_CLOSED
 *     barrier                              barrier
 *     if top < floor: undo, take the lock  take the entries under top
 *
 * One of them sees the other's store. With a fence, the thief makes both barriers and the owner's
 * is only the compiler's. Without one, the owner's store is an exchange. Callers that may share a
 * CPU number take the lock around the same code.
 *
 * A push needs no barrier, since it only adds entries above any top that a thief has read. For the
 * same reason only the owner, under its lock, may lower floor or move the entries. */
#ifndef QR_MAGAZINE_H
#define QR_MAGAZINE_H

#include "../slab/slab.h"

#define QR_CLOSED (~(qr_word)0)
enum { QR_ENTRY = sizeof(struct qr_entry), QR_MAX_DEPTH = 1024, QR_MAX_OUTBOX = 64 };
enum { QR_MOST_POPPED = 64 }; /* at once */

/* Its record:  | outbox ... | stack ...          |
 *                           bottom  top   limit  bottom + room
 * floor is bottom or QR_CLOSED, and it is QR_CLOSED if anything is stolen. */
struct qr_magazine {
  _Alignas(QR_LINE) qr_word top; /* only the owner writes it */
  qr_word floor, limit;          /* written under the CPU's lock */
  uint32_t reciprocal;           /* fixed */

  /* Under the CPU's lock. */
  uint16_t room, stolen; /* in entries; a thief has taken those from bottom up to stolen */
  uintptr_t bottom;
  uint8_t out_stolen,
      out_limit;   /* the outbox, in entries; the owner reads out_limit with no lock */
  uint8_t out_top; /* only the owner writes it */

  uint8_t slab_pages;                  /* for its next new slab */
  uint8_t batch, last_side, last_miss; /* see refill.h */

  /* Under the class's lock: partial slabs that other CPUs leave alone. */
  uint8_t kept_count;
  struct qr_slab *kept;

  struct qr_class *cls; /* fixed */
};
_Static_assert(sizeof(struct qr_magazine) == QR_LINE, "a shift finds a magazine");

static inline void qr_magazine_init(struct qr_magazine *magazine, struct qr_class *cls) {
  magazine->floor = QR_CLOSED;
  magazine->bottom = magazine->top = magazine->limit = (uintptr_t)magazine; /* a pop cannot wrap */
  magazine->cls = cls;
  magazine->reciprocal = cls->stride ? qr_reciprocal(cls) : 0;
  magazine->slab_pages = 1;
}

QR_INLINE size_t qr_outbox_size(size_t depth) { return qr_min((depth + 1) / 2, QR_MAX_OUTBOX); }
QR_INLINE size_t qr_record_size(size_t room) { return (qr_outbox_size(room) + room) * QR_ENTRY; }

QR_INLINE struct qr_entry *qr_stack(const struct qr_magazine *magazine) {
  return (struct qr_entry *)magazine->bottom;
}

static inline struct qr_entry *qr_outbox(const struct qr_magazine *magazine) {
  return (struct qr_entry *)(magazine->bottom - qr_outbox_size(magazine->room) * QR_ENTRY);
}

QR_INLINE size_t qr_depth(const struct qr_magazine *magazine) {
  return (magazine->limit - magazine->bottom) / QR_ENTRY;
}

/* Pops count entries, which then lie from *entries up. False if it has too few, or is closed. A pop
 * hides its entries from a thief until it is undone, so one that starts too late must not try. */
QR_INLINE bool qr_pop(struct qr_magazine *magazine, size_t count, struct qr_entry **entries) {
  enum { ORDER = QR_PROTOCOL == QR_BY_EXCHANGE ? QR_SEQ_CST : QR_RELAXED };
  qr_word lowest = magazine->top - count * QR_ENTRY;
  *entries = (struct qr_entry *)lowest;
  if (qr_unlikely(qr_is_above(&magazine->floor, lowest, ORDER))) return false;
  qr_store(&magazine->top, lowest, QR_PROTOCOL == QR_BY_EXCHANGE ? QR_SEQ_CST : QR_RELEASE);
  if (QR_PROTOCOL == QR_BY_LOCK || QR_PROTOCOL == QR_ALONE) return true;
  qr_compiler_barrier();
  if (!qr_unlikely(qr_is_above(&magazine->floor, lowest, ORDER))) return true;
  qr_store(&magazine->top, magazine->top + count * QR_ENTRY, QR_RELEASE);
  return false;
}

QR_INLINE void *qr_hand_out(const struct qr_entry *entry) {
  void *block = (void *)entry->block;
  qr_store(entry->mark, QR_LIVE, QR_RELAXED);
  return block;
}

/* Each push returns false if there is no room. Once it has stored its top, another CPU may take the
 * block and destroy its cache, so that store is a free's last access to either. */

QR_INLINE bool qr_has_space(const struct qr_magazine *magazine, qr_word top) {
  return qr_is_above(&magazine->limit, top, QR_RELAXED);
}

QR_INLINE void qr_push_at(struct qr_magazine *magazine, qr_word top, uintptr_t block,
                          uint8_t *mark) {
  ((struct qr_entry *)top)->block = block, ((struct qr_entry *)top)->mark = mark;
  qr_store(&magazine->top, top + QR_ENTRY, QR_RELEASE);
}

QR_INLINE bool qr_push(struct qr_magazine *magazine, uintptr_t block, uint8_t *mark) {
  if (qr_unlikely(!qr_has_space(magazine, magazine->top))) return false;
  qr_push_at(magazine, magazine->top, block, mark);
  return true;
}

QR_INLINE bool qr_push_out(struct qr_magazine *magazine, uintptr_t block, uint8_t *mark) {
  unsigned top = magazine->out_top;
  if (qr_unlikely(top >= qr_load(&magazine->out_limit, QR_RELAXED))) return false;
  qr_outbox(magazine)[top].block = block, qr_outbox(magazine)[top].mark = mark;
  qr_store(&magazine->out_top, (uint8_t)(top + 1), QR_RELEASE);
  return true;
}

/* The rest needs the CPU's lock. */

/* Stops pops. True if there may be one under way, so that the caller must fence. */
QR_INLINE bool qr_close(struct qr_magazine *magazine) {
  if (magazine->floor == QR_CLOSED) return false;
  qr_store(&magazine->floor, QR_CLOSED, QR_SEQ_CST);
  /* A pop that came first may count on a free elsewhere. This makes the thief see that free too. */
  if (QR_PROTOCOL == QR_BY_EXCHANGE) (void)qr_load(&magazine->top, QR_SEQ_CST);
  return true;
}

/* Where the entries end, for any CPU. A pop that is about to be undone makes top look lower. */
static inline size_t qr_stack_end(const struct qr_magazine *magazine) {
  qr_word top = qr_load(&magazine->top, QR_SEQ_CST);
  return qr_max((qr_max(top, magazine->bottom) - magazine->bottom) / QR_ENTRY, magazine->stolen);
}

QR_INLINE size_t qr_outbox_end(const struct qr_magazine *magazine) {
  return qr_load(&magazine->out_top, QR_ACQUIRE);
}

static inline size_t qr_parked(const struct qr_magazine *magazine) {
  return qr_stack_end(magazine) - magazine->stolen + qr_outbox_end(magazine) - magazine->out_stolen;
}

/* For the owner: closes the gaps that thieves have left, and moves the entries to a record with
 * this much room. A record of NULL is the present one. */
QR_COLD void qr_magazine_move(struct qr_magazine *magazine, void *record, size_t room) {
  const struct qr_entry *stack = qr_stack(magazine), *outbox = qr_outbox(magazine);
  size_t count = qr_stack_end(magazine) - magazine->stolen, depth = qr_depth(magazine);
  size_t out_count = magazine->out_top - magazine->out_stolen;
  if (record) magazine->bottom = (uintptr_t)record + qr_outbox_size(room) * QR_ENTRY;
  if (record) magazine->room = (uint16_t)room;
  if (count) qr_copy(qr_stack(magazine), stack + magazine->stolen, count * QR_ENTRY);
  if (out_count) qr_copy(qr_outbox(magazine), outbox + magazine->out_stolen, out_count * QR_ENTRY);
  magazine->stolen = magazine->out_stolen = 0;
  qr_store(&magazine->top, magazine->bottom + count * QR_ENTRY, QR_RELAXED);
  qr_store(&magazine->out_top, (uint8_t)out_count, QR_RELAXED);
  qr_store(&magazine->limit, magazine->bottom + depth * QR_ENTRY, QR_RELAXED);
}

/* Anyone may lower the depth. A push that is under way still has room. */
QR_INLINE void qr_set_depth(struct qr_magazine *magazine, size_t depth) {
  qr_assert(depth <= magazine->room);
  qr_store(&magazine->limit, magazine->bottom + depth * QR_ENTRY, QR_RELAXED);
  qr_store(&magazine->out_limit, (uint8_t)qr_min(qr_outbox_size(depth), magazine->batch),
           QR_RELAXED);
}

#endif
