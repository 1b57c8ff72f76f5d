/* One slab: its two bitmaps, and who may do what to them.
 *
 * Blocks are numbered by address >> shift, and a block's bit is its number modulo the word. Only
 * the owner writes the live bitmap, with plain stores. Other CPUs free by setting a remote bit. */
#ifndef QR_SLAB_H
#define QR_SLAB_H

#include "lock.h"

/* The geometry of a class. Bitmaps too long for the header take the place of some blocks: the hole.
 * There, the live and the remote bitmap are on different cache lines. */
#define QR_AT_LEAST(least, n) ((n) > (least) ? (n) : (least))
#define QR_BLOCKS(shift) (QR_SLAB >> (shift))
#define QR_BITMAP_BITS(shift)                                                                      \
  (QR_BLOCKS(shift) > QR_HEADER_BLOCKS ? QR_AT_LEAST(8 * QR_LINE, QR_BLOCKS(shift))                \
                                       : QR_HEADER_BLOCKS)
#define QR_HOLE(shift)                                                                             \
  (QR_BLOCKS(shift) > QR_HEADER_BLOCKS ? QR_AT_LEAST(1, 2 * QR_BITMAP_BITS(shift) / 8 >> (shift))  \
                                       : 0)
#define QR_GEOMETRY(shift)                                                                         \
  {                                                                                                \
    QR_BLOCKS(shift) - QR_HOLE(shift), QR_HOLE(shift),                                             \
        QR_AT_LEAST(1, QR_BLOCKS(shift) / QR_WORD_BITS), QR_BITMAP_BITS(shift) / QR_WORD_BITS      \
  }

static const struct {
  uint16_t capacity, hole_blocks, words, remote_offset;
} qr_geometry[QR_CLASSES] = {
    {0, 0, 0, 0},    QR_GEOMETRY(1),  QR_GEOMETRY(2),  QR_GEOMETRY(3), QR_GEOMETRY(4),
    QR_GEOMETRY(5),  QR_GEOMETRY(6),  QR_GEOMETRY(7),  QR_GEOMETRY(8), QR_GEOMETRY(9),
    QR_GEOMETRY(10), QR_GEOMETRY(11), QR_GEOMETRY(12),
};

static inline size_t qr_slab_blocks(unsigned shift) { return QR_BLOCKS(shift); }
static inline size_t qr_slab_capacity(unsigned shift) { return qr_geometry[shift].capacity; }
static inline size_t qr_hole_blocks(unsigned shift) { return qr_geometry[shift].hole_blocks; }
static inline size_t qr_slab_words(unsigned shift) { return qr_geometry[shift].words; }

/* From a live word to its remote word. */
static inline size_t qr_remote_offset(unsigned shift) { return qr_geometry[shift].remote_offset; }

/* The hole's first block. It moves from slab to slab, to spread the bitmaps over the cache sets. */
static inline uintptr_t qr_hole_start(uintptr_t base, unsigned shift) {
  return (base >> shift) +
         ((base >> QR_SLAB_SHIFT) * qr_hole_blocks(shift) & (qr_slab_blocks(shift) - 1));
}

/* The number of the block at bit 0 of a slab's nth word. */
static inline uintptr_t qr_word_start(uintptr_t base, unsigned shift, size_t n) {
  return ((base >> shift) / QR_WORD_BITS + n) * QR_WORD_BITS;
}

/* The bits of the word that starts at that block which stand for blocks of this slab. */
static inline qr_word qr_usable_bits(uintptr_t base, unsigned shift, uintptr_t start) {
  size_t hole_blocks = qr_hole_blocks(shift);
  if (!hole_blocks) return qr_bit_range(base >> shift, qr_slab_blocks(shift));
  uintptr_t hole = qr_hole_start(base, shift);
  if ((start ^ hole) >= qr_max(hole_blocks, QR_WORD_BITS)) return ~(qr_word)0;
  return ~qr_bit_range(hole, hole_blocks);
}

QR_INLINE qr_word *qr_live_word(uintptr_t live_origin, uintptr_t number) {
  return (qr_word *)(live_origin + number / QR_WORD_BITS * sizeof(qr_word));
}

static inline struct qr_cache *qr_owner(qr_word state) {
  return (struct qr_cache *)(state & ~(qr_word)(QR_QUEUED | QR_PINNED));
}

/* Where a slab of a class has its live bitmap. */
static inline qr_word *qr_slab_bitmap(struct qr_slab *slab, uintptr_t base, unsigned shift) {
  return qr_hole_blocks(shift) ? (qr_word *)(qr_hole_start(base, shift) << shift) : slab->bitmaps;
}

QR_INLINE void qr_slab_format(struct qr_slab *slab, uintptr_t base, unsigned shift,
                              struct qr_cache *owner) {
  qr_word *live = qr_slab_bitmap(slab, base, shift);
  qr_on_format(owner->heap, (uintptr_t)live, qr_hole_blocks(shift) << shift, shift);
  for (size_t n = 0; n < qr_slab_words(shift); n++) {
    qr_store(&live[n], 0, QR_RELAXED);
    qr_store(&live[n + qr_remote_offset(shift)], 0, QR_RELAXED);
  }
  uintptr_t origin = (uintptr_t)live - (base >> shift) / QR_WORD_BITS * sizeof(qr_word);
  qr_store(&slab->live_origin, origin, QR_RELAXED);
  qr_store(&slab->shift, (uint8_t)shift, QR_RELAXED);
  slab->offset_mask = (uint16_t)((1u << shift) - 1);
  slab->cursor = 0;
  slab->available = (uint16_t)qr_slab_capacity(shift);
  qr_store(&slab->state, (qr_word)owner, QR_RELEASE);
}

static inline size_t qr_cursor_word(const struct qr_slab *slab) {
  return (size_t)slab->cursor * (64 / QR_WORD_BITS);
}

/* Pushes count neighbours: a multiple of four, and not 0. */
QR_INLINE struct qr_hint *qr_push_row(struct qr_hint *top, qr_word *live, uintptr_t block,
                                      size_t size, size_t count) {
  struct qr_hint *end = top + count;
  do {
    top[1].block = block, top[1].live = live;
    top[2].block = block += size, top[2].live = live;
    top[3].block = block += size, top[3].live = live;
    top[4].block = block += size, top[4].live = live;
    block += size;
  } while ((top += 4) != end);
  return top;
}

/* Pushes a block for each bit, until the top reaches end. Bit 0 is the block numbered start. */
QR_INLINE struct qr_hint *qr_push_bits(struct qr_hint *top, struct qr_hint *end, qr_word *live,
                                       qr_word bits, uintptr_t start, unsigned shift) {
  for (; bits; bits &= bits - 1) {
    top++;
    top->block = (start + qr_lowest_bit(bits)) << shift;
    top->live = live;
    if (top == end) break;
  }
  return top;
}

/* Pushes up to count available blocks above top, and returns the new top. None of the slab's blocks
 * may be on the stack yet: the bitmap cannot tell those from available ones. */
QR_OUTLINE struct qr_hint *qr_slab_harvest(struct qr_slab *slab, uintptr_t base,
                                           struct qr_hint *top, size_t count) {
  unsigned shift = slab->shift;
  size_t words = qr_slab_words(shift);
  count = qr_min(count, slab->available);
  slab->available = (uint16_t)(slab->available - count);
  struct qr_hint *end = top + count;
  for (size_t step = 0, n = qr_cursor_word(slab); step < words; step++, n = (n + 1) & (words - 1)) {
    uintptr_t start = qr_word_start(base, shift, n);
    qr_word *live = qr_live_word(slab->live_origin, start);
    qr_word bits = ~*live & qr_usable_bits(base, shift, start);
    if (!~bits && end - top >= QR_WORD_BITS)
      top = qr_push_row(top, live, start << shift, (size_t)1 << shift, QR_WORD_BITS);
    else
      top = qr_push_bits(top, end, live, bits, start, shift);
    if (top != end) continue;
    slab->cursor = (uint8_t)(n * QR_WORD_BITS / 64);
    return top;
  }
  slab->available = 0; /* a stray write has set live bits: quarry_check will say so */
  return top;
}

/* Changes a slab's owner, to NULL as well. It fails while the slab is queued, so that an inbox
 * holds only its owner's slabs. */
static inline bool qr_slab_hand_over(struct qr_slab *slab, struct qr_cache *from,
                                     struct qr_cache *to) {
  while (!qr_cas(&slab->state, (qr_word)from, (qr_word)to)) {
    if (qr_load(&slab->state, QR_RELAXED) & QR_QUEUED) return false;
    qr_relax();
  }
  return true;
}

/* Ends an empty slab's life as one. Whoever sees its memory reused also sees the new epoch. */
static inline bool qr_slab_retire(struct qr_slab *slab, struct qr_cache *owner) {
  if (!qr_slab_hand_over(slab, owner, NULL)) return false;
  qr_store(&slab->epoch, (uint16_t)(slab->epoch + 1), QR_RELEASE);
  qr_store_barrier();
  qr_on_retire(owner->heap, slab);
  return true;
}

/* Keeps a slab from being retired or handed over. False if it is no slab. */
static bool qr_slab_pin(struct qr_slab *slab) {
  for (;; qr_relax()) {
    qr_word state = qr_load(&slab->state, QR_RELAXED) & ~(qr_word)QR_PINNED;
    if (!state) return false;
    if (qr_cas(&slab->state, state, state | QR_PINNED)) return true;
  }
}

static inline void qr_slab_unpin(struct qr_slab *slab) { qr_clear_bits(&slab->state, QR_PINNED); }

/* For any CPU: the remote word and the bit of the allocated block that starts at an address, or
 * NULL.
 *
 * A good pointer keeps its slab alive. Under a bad one the slab may be retired and reused at any
 * moment, which the epoch shows. The remote bit is read first because collection clears it last. */
QR_INLINE qr_word *qr_slab_probe(struct qr_slab *slab, uintptr_t address, qr_word *bit) {
  uint16_t epoch = qr_load(&slab->epoch, QR_ACQUIRE);
  if (!qr_load(&slab->state, QR_ACQUIRE)) return NULL;
  unsigned shift = qr_load(&slab->shift, QR_ACQUIRE);
  uintptr_t number = address >> shift;
  qr_word *live = qr_live_word(qr_load(&slab->live_origin, QR_ACQUIRE), number);
  if (number << shift != address || qr_load(&slab->epoch, QR_ACQUIRE) != epoch) return NULL;
  qr_word *remote = live + qr_remote_offset(shift);
  *bit = qr_bit(number);
  if (qr_load(remote, QR_ACQUIRE) & *bit || !(qr_load(live, QR_ACQUIRE) & *bit)) return NULL;
  return qr_load(&slab->epoch, QR_RELAXED) == epoch ? remote : NULL;
}

QR_INLINE bool qr_slab_has_live(struct qr_slab *slab, uintptr_t address) {
  qr_word bit;
  return qr_slab_probe(slab, address, &bit);
}

/* Once the remote bit is set, the slab may be collected, retired and even owned anew. Then this
 * queues nothing, or queues the slab for its new owner, who finds nothing to collect. */
static inline void qr_slab_enqueue(struct qr_slab *slab) {
  qr_word state, head;
  do {
    state = qr_load(&slab->state, QR_SEQ_CST);
    if (!state || state & QR_QUEUED) return;
  } while (!qr_cas(&slab->state, state, state | QR_QUEUED));
  do {
    head = qr_load(&qr_owner(state)->inbox, QR_RELAXED);
    slab->next_queued = (struct qr_slab *)head;
  } while (!qr_cas(&qr_owner(state)->inbox, head, (qr_word)slab));
}

/* Frees a block of another CPU's slab. False if it is not live, or a second free got there first.
 */
QR_INLINE bool qr_slab_free_remote(struct qr_slab *slab, uintptr_t address) {
  qr_word bit, seen, *remote = qr_slab_probe(slab, address, &bit);
  if (!remote) return false;
  do {
    seen = qr_load(remote, QR_RELAXED);
    if (seen & bit) return false;
  } while (!qr_cas(remote, seen, seen | bit));
  qr_slab_enqueue(slab);
  return true;
}

/* The owner folds in the remote frees of a slab from its inbox, and learns how many there were. It
 * clears QUEUED and then reads the bits; a freer sets its bit and then reads QUEUED. All four are
 * sequentially consistent, so a bit that is missed here gets the slab queued again. */
static inline size_t qr_slab_collect(struct qr_slab *slab, uintptr_t base) {
  unsigned shift = slab->shift;
  qr_word *live = qr_live_word(slab->live_origin, base >> shift);
  qr_word *remote = live + qr_remote_offset(shift);
  size_t count = 0;
  qr_clear_bits(&slab->state, QR_QUEUED);
  for (size_t n = 0; n < qr_slab_words(shift); n++) {
    qr_word freed = qr_load(&remote[n], QR_SEQ_CST);
    if (!freed) continue;
    count += qr_count_bits(live[n] & freed);
    qr_store(&live[n], live[n] & ~freed, QR_RELAXED);
    qr_clear_bits(&remote[n], freed);
  }
  return count;
}

#endif
