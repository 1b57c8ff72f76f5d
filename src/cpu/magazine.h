/* A magazine holds one CPU's free blocks of one class: a stack of free blocks, and an outbox of
 * those that belong with other CPUs. The CPU, its owner, pushes and pops with no lock. Another CPU,
 * a thief, can empty it without the owner's help:
 *
 *   owner, to pop                        thief, holding the owner's lock
 *     top -= 1                             floor = QR_CLOSED
 *     barrier                              barrier
 *     if top < floor: undo, take the lock  take the entries under top
 *
 * One of them sees the other's store. With a fence, the thief makes both barriers and the owner's
 * is only the compiler's. Without one, the owner's store is an exchange. Callers that may share a
 * CPU number take the lock around the same code. base/build.h sets these side by side.
 *
 * A push needs no barrier, since it only adds entries above any top that a thief has read. For the
 * same reason only the owner, under its lock, may lower floor or move the entries. The one
 * exception is the end of a cache, which has no object that could be pushed. */
#ifndef QR_MAGAZINE_H
#define QR_MAGAZINE_H

#include "../slab/slab.h"

#define QR_CLOSED (~(qr_word)0)
enum { QR_ENTRY = sizeof(struct qr_entry) };

/* Its entries lie in its room, which cpu/room.h provides:
 *
 *   | stack ...                    | outbox ...                     |
 *   bottom      top      limit                 out_top   out_limit
 *   |<------ depth ------>|
 *   |<--------- capacity --------->|
 *
 * The capacity is how many entries the room has for the stack, and the depth how many the CPU may
 * park now. floor is a copy of bottom that a thief can raise, to make every pop fail. The stack's
 * places are addresses, and the outbox's are bytes from bottom. */
struct qr_magazine {
  _Alignas(QR_LINE) qr_word top; /* only the owner writes it */

  /* Written under the CPU's lock. floor is bottom or QR_CLOSED, and the latter after any theft. */
  qr_word floor, limit;
  uintptr_t bottom;

  /* Fixed. */
  uint32_t reciprocal; /* 0 fails every check, and so sends each free to the slow path */
  uint8_t live_mark;   /* its CPU's */

  uint8_t kept_count; /* under the class's lock: see kept */

  uint16_t out_top;   /* only the owner writes it */
  uint16_t out_limit; /* written under the CPU's lock */

  /* Under the CPU's lock. */
  uint16_t capacity;  /* of the stack, in entries; 0 while it has no room. stock.h reads it too */
  uint16_t stolen;    /* entries that a thief has taken from the bottom of the stack, */
  uint8_t out_stolen; /* and of the outbox */
  uint8_t slab_pages; /* for its next new slab */

  /* Under the class's lock: slabs with stock that other CPUs leave alone. */
  struct qr_slab *kept;

  struct qr_class *cls; /* fixed */
};
_Static_assert(sizeof(struct qr_magazine) == 1 << QR_CLASS_SHIFT, "a shift finds a magazine");
_Static_assert((QR_MOST_DEPTH + QR_MOST_OUTBOX) * QR_ENTRY <= UINT16_MAX, "out_top reaches");
_Static_assert(QR_MOST_OUTBOX <= UINT8_MAX, "out_stolen reaches");

static size_t qr_outbox_size(size_t depth) { return qr_min((depth + 1) / 2, QR_MOST_OUTBOX); }

QR_INLINE struct qr_entry *qr_stack(const struct qr_magazine *magazine) {
  return (struct qr_entry *)magazine->bottom;
}

static struct qr_entry *qr_outbox(const struct qr_magazine *magazine) {
  return qr_stack(magazine) + magazine->capacity;
}

/* ---- The fast paths. The owner has entered its CPU. ---- */

/* Pops count entries, which then lie from *entries up. False if it has too few, or is closed.
 *
 * A pop lowers top before it knows that it has won. A drain that reads top then would miss those
 * blocks, so the pop first checks that the magazine is open. */
QR_INLINE bool qr_pop(struct qr_magazine *magazine, size_t count, struct qr_entry **entries) {
  enum { LOAD = QR_PROTOCOL == QR_BY_EXCHANGE ? QR_SEQ_CST : QR_RELAXED };
  enum { STORE = QR_PROTOCOL == QR_BY_EXCHANGE ? QR_SEQ_CST : QR_RELEASE };
  qr_word lowest = magazine->top - count * QR_ENTRY;
  qr_hide(lowest);
  *entries = (struct qr_entry *)lowest;
  if (qr_unlikely(qr_peek(&magazine->floor, LOAD) > lowest)) return false;
  qr_store(&magazine->top, lowest, STORE);
  if (QR_PROTOCOL == QR_BY_LOCK || QR_PROTOCOL == QR_ALONE) return true;

  qr_compiler_barrier(); /* pairs with the thief's fence */
  if (qr_likely(qr_peek(&magazine->floor, LOAD) <= lowest)) return true;
  qr_store(&magazine->top, magazine->top + count * QR_ENTRY, QR_RELEASE);
  return false;
}

/* Makes a block that a CPU has taken live. */
QR_INLINE void *qr_hand_out(const struct qr_entry *entry, uint8_t live_mark) {
  void *block = (void *)entry->block;
  qr_assert(!qr_is_live(entry->mark));
  qr_store(entry->mark, live_mark, QR_RELAXED);
  return block;
}

/* Whether a block with this mark is live, and a CPU's own: that CPU allocated it, and was also the
 * last to take from its slab. Any other block of a slab goes to the outbox. On the stack, it would
 * keep two CPUs writing marks in one cache line. */
QR_INLINE bool qr_is_own_block(const struct qr_magazine *magazine, uint8_t mark,
                               const struct qr_descriptor *descriptor) {
  return qr_likely(mark == magazine->live_mark) && qr_likely(mark == qr_slab_cpu_mark(descriptor));
}

/* Makes a live block free, and writes its entry. */
QR_INLINE void qr_put_entry(struct qr_entry *entry, uintptr_t block, uint8_t *mark) {
  qr_store(mark, QR_FREE, QR_RELAXED);
  entry->block = block;
  entry->mark = mark;
}

/* The two pushes return false if there is no space. Their last store
 * pairs with the thief's load. From then on another CPU may take the block and destroy its cache,
 * so a free touches neither again. */

QR_INLINE bool qr_push(struct qr_magazine *magazine, uintptr_t block, uint8_t *mark) {
  qr_word top = magazine->top;
  if (qr_unlikely(top >= qr_peek(&magazine->limit, QR_RELAXED))) return false;
  qr_put_entry((struct qr_entry *)top, block, mark);
  qr_store(&magazine->top, top + QR_ENTRY, QR_RELEASE);
  return true;
}

QR_INLINE bool qr_push_out(struct qr_magazine *magazine, uintptr_t block, uint8_t *mark) {
  size_t top = magazine->out_top;
  if (qr_unlikely(top >= qr_load(&magazine->out_limit, QR_RELAXED))) return false;
  qr_put_entry((struct qr_entry *)(magazine->bottom + top), block, mark);
  qr_store(&magazine->out_top, (uint16_t)(top + QR_ENTRY), QR_RELEASE);
  return true;
}

/* ---- For any CPU that holds the owner's lock ---- */

static size_t qr_depth(const struct qr_magazine *magazine) {
  return (magazine->limit - magazine->bottom) / QR_ENTRY;
}

static uint16_t qr_out_limit_for(const struct qr_magazine *magazine, size_t depth) {
  return (uint16_t)((magazine->capacity + qr_outbox_size(depth)) * QR_ENTRY);
}

/* Anyone may lower the depth: a push that is under way still has space. Only the owner raises it.
 */
static void qr_set_depth(struct qr_magazine *magazine, size_t depth) {
  qr_assert(depth <= magazine->capacity);
  qr_store(&magazine->limit, magazine->bottom + depth * QR_ENTRY, QR_RELAXED);
  qr_store(&magazine->out_limit, qr_out_limit_for(magazine, depth), QR_RELAXED);
}

/* Stops pops. True if there may be one under way, so that the caller must fence. */
static bool qr_close(struct qr_magazine *magazine) {
  if (magazine->floor == QR_CLOSED) return false;
  qr_store(&magazine->floor, QR_CLOSED, QR_SEQ_CST);
  /* Suppose that CPU B frees a block, and the owner then pops its own last one just before this.
   * A block was free all along, so the thief must find B's. Reading the top that the pop stored
   * makes all that came before the pop visible here, and so B's free too. */
  if (QR_PROTOCOL == QR_BY_EXCHANGE) (void)qr_load(&magazine->top, QR_SEQ_CST);
  return true;
}

/* Where the entries end, stolen ones included. A pop that is about to be undone makes top look
 * lower than it is. */
static size_t qr_stack_end(const struct qr_magazine *magazine) {
  qr_word top = qr_load(&magazine->top, QR_SEQ_CST);
  return qr_max(qr_sub_or_zero(top, magazine->bottom) / QR_ENTRY, magazine->stolen);
}

static size_t qr_outbox_end(const struct qr_magazine *magazine) {
  return qr_load(&magazine->out_top, QR_ACQUIRE) / (size_t)QR_ENTRY - magazine->capacity;
}

static size_t qr_parked(const struct qr_magazine *magazine) {
  return qr_stack_end(magazine) - magazine->stolen + qr_outbox_end(magazine) - magazine->out_stolen;
}

/* ---- For the owner, holding its lock ---- */

/* False if the stack is empty, or closed. */
static bool qr_can_pop(const struct qr_magazine *magazine) {
  return magazine->floor != QR_CLOSED && magazine->top > magazine->bottom;
}

/* How many entries the stack has, once nothing is stolen. */
static size_t qr_stack_count(const struct qr_magazine *magazine) {
  qr_assert(!magazine->stolen);
  return (magazine->top - magazine->bottom) / QR_ENTRY;
}

static void qr_set_stack_count(struct qr_magazine *magazine, size_t count) {
  qr_assert(count <= magazine->capacity);
  qr_store(&magazine->top, magazine->bottom + count * QR_ENTRY, QR_RELAXED);
}

static void qr_set_outbox_count(struct qr_magazine *magazine, size_t count) {
  qr_assert(count <= qr_outbox_size(magazine->capacity));
  qr_store(&magazine->out_top, (uint16_t)((magazine->capacity + count) * QR_ENTRY), QR_RELAXED);
}

/* Moves the entries that are not stolen to a new bottom, or down to the old one. It leaves the
 * magazine closed, and with no depth. */
QR_OUTLINE void qr_magazine_move(struct qr_magazine *magazine, uintptr_t bottom, size_t capacity) {
  const struct qr_entry *stack = qr_stack(magazine) + magazine->stolen;
  const struct qr_entry *outbox = qr_outbox(magazine) + magazine->out_stolen;
  size_t count = qr_stack_end(magazine) - magazine->stolen;
  size_t out_count = qr_outbox_end(magazine) - magazine->out_stolen;
  qr_store(&magazine->floor, QR_CLOSED, QR_RELAXED);
  magazine->bottom = bottom;
  qr_store(&magazine->capacity, (uint16_t)capacity, QR_RELAXED);
  magazine->stolen = 0;
  magazine->out_stolen = 0;
  qr_copy(qr_stack(magazine), stack, count * QR_ENTRY);
  qr_copy(qr_outbox(magazine), outbox, out_count * QR_ENTRY);
  qr_set_stack_count(magazine, count);
  qr_set_outbox_count(magazine, out_count);
  qr_set_depth(magazine, 0);
}

/* Closes the gaps that thieves have left. */
static void qr_magazine_tidy(struct qr_magazine *magazine) {
  if (magazine->stolen || magazine->out_stolen)
    qr_magazine_move(magazine, magazine->bottom, magazine->capacity);
}

/* Gives a tidy magazine a depth. One that has none stays closed, which spares a thief the fence. */
static void qr_magazine_open(struct qr_magazine *magazine, size_t depth) {
  qr_assert(!magazine->stolen && !magazine->out_stolen);
  qr_set_depth(magazine, depth);
  qr_store(&magazine->floor, depth ? magazine->bottom : QR_CLOSED, QR_RELAXED);
}

/* A magazine with no room points at itself. Unlike NULL, that cannot wrap when a pop subtracts. */
static uintptr_t qr_no_room(const struct qr_magazine *magazine) { return (uintptr_t)magazine; }

/* For zeroed memory. */
static void qr_magazine_init(struct qr_magazine *magazine, struct qr_class *cls, unsigned cpu,
                             uint32_t reciprocal) {
  magazine->floor = QR_CLOSED;
  magazine->bottom = magazine->top = magazine->limit = qr_no_room(magazine);
  magazine->reciprocal = reciprocal;
  magazine->live_mark = qr_live_mark(cpu);
  magazine->slab_pages = 1;
  magazine->cls = cls;
}

#endif
