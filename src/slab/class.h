/* A class is a source of blocks of one size. The heap has a fixed set of size classes, and each
 * object cache is one more class. */
#ifndef QR_CLASS_H
#define QR_CLASS_H

#include "../page/record.h"

/* The size classes, by number. 0 is none. Those under QR_PAGE_CLASS carve slabs. From there on they
 * are runs of 1 to QR_SHORT_PAGES pages, which come straight from the pool. */
enum { QR_CLASSES = QR_PAGE_CLASS + QR_SHORT_PAGES };
_Static_assert(QR_CLASSES <= QR_GENERATION >> QR_CLASS_SHIFT, "a descriptor can name each class");

enum { QR_MOST_SELF_ALIGN = 2 << 20 }; /* a power of two is aligned to itself, up to this */

static size_t qr_class_size(unsigned number) {
  enum { CLASS_OF_16 = 4, CLASS_OF_128 = 11, STEPS = 4 };
  if (number >= QR_PAGE_CLASS) return (size_t)(number - QR_PAGE_CLASS + 1) * QR_PAGE;
  /* 2, 4 and 8; then the multiples of 16; then four steps to each doubling. */
  if (number < CLASS_OF_16) return (size_t)1 << number;
  if (number < CLASS_OF_128) return (size_t)(number - CLASS_OF_16 + 1) * 16;
  unsigned doublings = (number - CLASS_OF_128) / STEPS;
  unsigned steps = (number - CLASS_OF_128) % STEPS;
  size_t power = (size_t)128 << doublings;
  return power + steps * (power / STEPS);
}

struct qr_class {
  _Alignas(QR_LINE) struct qr_lock lock;

  /* Fixed. */
  uint32_t stride;      /* from one block to the next */
  uint16_t least_pages; /* of a slab that holds one block and its own header */
  uint8_t snug_pages;   /* of the shortest slab that wastes little */
  uint8_t full_pages;   /* of the longest slab that it makes, if one block is no longer */
  uint8_t number;       /* 0 for an object cache */
  uint8_t align_shift;  /* of its slabs or runs, in pages */
  uint8_t first_mark;   /* of a new slab's blocks */
  bool has_hooks;       /* then its slabs stay whole, and it holds on to the empty ones */

  /* Under the lock; anyone may read stock. */
  struct qr_slab *shared; /* the slabs with blocks in stock that no CPU keeps */
  qr_word stock;          /* of all its slabs */

  /* What it has of the pool's memory. Written under the pool's lock, and read by anyone. */
  qr_word slabs, pages, blocks;
};
_Static_assert(sizeof(struct qr_class) == QR_LINE, "a class has one line to itself");

QR_INLINE bool qr_is_cache(const struct qr_class *cls) { return cls->number == 0; }
QR_INLINE bool qr_has_slabs(const struct qr_class *cls) { return cls->number < QR_PAGE_CLASS; }

/* A free divides a block's offset in its slab by the stride, with one multiplication. The product's
 * high half is the quotient. Its low half is under the reciprocal exactly if the remainder is 0. So
 * with a stride of 48, offset 96 gives index 2, and offset 100 is no block's start. That holds for
 * offsets under 64 KB, and strides from 2. With a reciprocal of 0, no offset is a block's start. */
static uint32_t qr_reciprocal(const struct qr_class *cls) { return 0xffffffffu / cls->stride + 1; }
_Static_assert(QR_SLAB_PAGES <= (1 << 16) / QR_PAGE, "a block's offset has 16 bits");

/* Finds the index of the block that starts at an offset. False if none does. */
QR_INLINE bool qr_block_index(qr_word offset, qr_word reciprocal, size_t *index) {
  uint64_t product = (uint64_t)offset * reciprocal;
  *index = (size_t)(product >> 32);
  return (uint32_t)product < (uint32_t)reciprocal;
}

/* Both need the pool's lock. */

static void qr_class_gains(struct qr_class *cls, size_t pages, size_t blocks) {
  qr_add(&cls->pages, pages);
  qr_add(&cls->blocks, blocks);
}

static void qr_class_loses(struct qr_class *cls, size_t pages, size_t blocks) {
  qr_assert(pages <= cls->pages && blocks <= cls->blocks);
  qr_subtract(&cls->pages, pages);
  qr_subtract(&cls->blocks, blocks);
}

/* A free block and its mark. */
struct qr_entry {
  uintptr_t block;
  uint8_t *mark;
};

#endif
