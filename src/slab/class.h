/* A class is a source of blocks of one size. The heap has a fixed set of them, and each object
 * cache is one more. */
#ifndef QR_CLASS_H
#define QR_CLASS_H

#include "../page/pool.h"

/* The heap's classes, by number. 0 is none. Those under QR_PAGE_CLASS carve slabs: 2, 4 and 8
 * bytes, multiples of 16 up to 128, and then four sizes to each doubling. From there on they are
 * runs of 1 to QR_SHORT_PAGES pages, which come straight from the pool. */
enum { QR_SLAB_PAGES = 8, QR_SHORT_PAGES = 8, QR_CLASSES = QR_PAGE_CLASS + QR_SHORT_PAGES };

enum { QR_MAX_SELF_ALIGN = 2 << 20 }; /* a power of two is aligned to itself, up to this */

static inline size_t qr_class_size(unsigned number) {
  if (number >= QR_PAGE_CLASS) return (size_t)(number - QR_PAGE_CLASS + 1) * QR_PAGE;
  if (number < 4) return (size_t)1 << number;
  if (number < 11) return (size_t)(number - 3) * 16;
  return (size_t)(4 + (number - 11) % 4) * 32 << (number - 11) / 4;
}

struct qr_class {
  _Alignas(QR_LINE) struct qr_lock lock;

  /* Fixed. */
  uint32_t stride;      /* from one block to the next */
  uint16_t least_pages; /* of a slab that holds one block and its own header */
  uint8_t number;       /* 0 for an object cache */
  uint8_t align_shift;  /* of its slabs or runs, in pages */
  uint8_t first_mark;   /* of a new slab's blocks */
  uint8_t type_stable;

  /* Under the lock; anyone may read stock. */
  struct qr_slab *partial; /* slabs with blocks in stock that no CPU keeps */
  qr_word stock;           /* of all its slabs */

  /* Written under the pool's lock, and read by anyone. */
  qr_word slabs, pages, blocks;
};
_Static_assert(sizeof(struct qr_class) == QR_LINE, "a class has one line to itself");

QR_INLINE bool qr_has_slabs(const struct qr_class *cls) { return cls->number < QR_PAGE_CLASS; }

/* An offset times this has the block's index in its high half; its low half is under the reciprocal
 * exactly if a block starts there. That holds for the offsets in any slab, and strides from 2. */
static inline uint32_t qr_reciprocal(const struct qr_class *cls) {
  return 0xffffffffu / cls->stride + 1;
}

/* Counts what a class has taken from the pool, or given back if these are negated. */
QR_INLINE void qr_class_count(struct qr_class *cls, size_t pages, size_t blocks) {
  qr_add(&cls->pages, pages);
  qr_add(&cls->blocks, blocks);
}

/* A free block and its mark. */
struct qr_entry {
  uintptr_t block;
  uint8_t *mark;
};

#endif
