/* A slab is up to 8 pages, or one large object's, carved into the blocks of a class:
 *
 *   | blocks ...                          | bitmap | struct qr_slab | marks |
 *
 * That is how tiny blocks have it. For the rest, the header is a record in an arena if one can be
 * had: it then displaces no block, and many slabs' marks share a page, and so a TLB entry. Each
 * block is in one of these states:
 *
 *   bit  mark
 *    1   free   in stock
 *    0   free   in some CPU's magazine, or on its way to or from one
 *    0   live   allocated
 *    0   free   gone, since it touched a page that the slab has given up: see shrink.h
 */
#ifndef QR_SLAB_H
#define QR_SLAB_H

#include "class.h"

struct qr_slab {
  /* Fixed. */
  struct qr_class *cls;
  uintptr_t base;
  uint16_t pages, capacity; /* as it was carved */

  /* Written under the class's lock and the pool's. */
  uint16_t blocks; /* that are not gone */
  uint8_t holes;   /* a bit for each page that it has given up */

  /* Under the class's lock. It is on a list whenever it has stock. */
  bool is_kept;   /* it is on its CPU's list, and not on one of the class's */
  uint16_t stock; /* the number of set bits */
  unsigned cpu;   /* that last took from it */
  struct qr_slab *next, **back;

  /* One for every block, and a free one for any other index that a bad free can lead to. */
  uint8_t marks[];
};
_Static_assert(QR_SLAB_PAGES <= 8, "holes has a bit for each page");

/* From the link in a descriptor. */
QR_INLINE struct qr_slab *qr_slab_of(qr_word marks) {
  return qr_container_of(marks, struct qr_slab, marks);
}

/* The bitmap grows downwards, so that both it and the marks start at a fixed offset. */
QR_INLINE qr_word *qr_stock_word(const struct qr_slab *slab, size_t index) {
  return (qr_word *)(uintptr_t)slab - 1 - index / QR_WORD_BITS;
}

static bool qr_is_in_stock(const struct qr_slab *slab, size_t index) {
  return *qr_stock_word(slab, index) & qr_bit(index);
}

static bool qr_slab_is_empty(const struct qr_slab *slab) { return slab->stock == slab->blocks; }

/* ---- Sizes ---- */

static size_t qr_bitmap_bytes(size_t capacity) { return qr_round_up(capacity, QR_WORD_BITS) / 8; }

/* How many of a slab's pages are of QR_KIND_SLAB. */
static size_t qr_start_pages(size_t stride, size_t capacity) {
  return (capacity - 1) * stride / QR_PAGE + 1;
}

/* Any address in those pages must lead to a mark. */
static size_t qr_mark_bytes(size_t stride, size_t capacity) {
  size_t last_offset = qr_start_pages(stride, capacity) * QR_PAGE - 1;
  return qr_round_up(last_offset / stride + 1, sizeof(qr_word));
}

QR_OUTLINE size_t qr_header_bytes(size_t stride, size_t capacity) {
  return qr_bitmap_bytes(capacity) + sizeof(struct qr_slab) + qr_mark_bytes(stride, capacity);
}

static uintptr_t qr_header_start(const struct qr_slab *slab) {
  return (uintptr_t)slab - qr_bitmap_bytes(slab->capacity);
}

/* How many blocks fit in some pages beside their header. */
static size_t qr_capacity_with_header(size_t stride, size_t pages) {
  size_t bytes = pages * QR_PAGE;
  size_t most = bytes / stride;
  if (!most) return 0;
  /* Fewer blocks need a smaller header, so a few more than these may fit. */
  size_t fits = (bytes - qr_header_bytes(stride, most)) / stride;
  while (fits < most) {
    size_t capacity = most - (most - fits) / 2;
    if (capacity * stride + qr_header_bytes(stride, capacity) <= bytes)
      fits = capacity;
    else
      most = capacity - 1;
  }
  return fits;
}

/* ---- Pages. A slab of more than 8 has one block, and so never a hole. ---- */

static bool qr_is_hole(const struct qr_slab *slab, size_t nth) {
  return nth < QR_SLAB_PAGES && slab->holes >> nth & 1;
}

static bool qr_header_is_inside(const struct qr_slab *slab) {
  return (uintptr_t)slab - slab->base < qr_address_of(slab->pages);
}

/* The use in the descriptor of a slab's nth page. */
static uint32_t qr_slab_use(const struct qr_slab *slab, size_t nth) {
  if (nth >= qr_start_pages(slab->cls->stride, slab->capacity)) return QR_KIND_TAIL;
  return QR_KIND_SLAB | (uint32_t)slab->cls->number << QR_CLASS_SHIFT;
}

/* ---- Stock. These need the class's lock. ---- */

/* Takes up to most blocks out of stock, and says how many. */
static size_t qr_slab_take(struct qr_slab *slab, struct qr_entry *to, size_t most) {
  size_t count = qr_min(most, slab->stock);
  size_t stride = slab->cls->stride;
  struct qr_entry *end = to + count;
  slab->stock -= (uint16_t)count;
  for (size_t first = 0; to < end; first += QR_WORD_BITS) {
    qr_assert(first < slab->capacity);
    uintptr_t base = slab->base + first * stride;
    qr_word bits = *qr_stock_word(slab, first);
    for (; bits && to < end; to++) {
      size_t index = qr_lowest_bit(bits);
      bits &= bits - 1;
      to->block = base + index * stride;
      to->mark = &slab->marks[first + index];
    }
    *qr_stock_word(slab, first) = bits;
  }
  return count;
}

/* Puts blocks from the end of an array in stock, as far as they are this slab's. Says how many are
 * left. */
static size_t qr_slab_put(struct qr_slab *slab, const struct qr_entry *from, size_t count) {
  size_t capacity = slab->capacity;
  size_t left = count;
  for (; left; left--) {
    size_t index = (uintptr_t)from[left - 1].mark - (uintptr_t)slab->marks;
    if (index >= capacity) break;
    qr_assert(!qr_is_in_stock(slab, index) && !qr_is_live(&slab->marks[index]));
    *qr_stock_word(slab, index) |= qr_bit(index);
  }
  qr_assert(left < count);
  slab->stock += (uint16_t)(count - left);
  return left;
}

static void qr_slab_link(struct qr_slab **list, struct qr_slab *slab) {
  qr_assert(!slab->back);
  slab->next = *list;
  slab->back = list;
  if (*list) (*list)->back = &slab->next;
  *list = slab;
}

static void qr_slab_unlink(struct qr_slab *slab) {
  qr_assert(*slab->back == slab);
  if (slab->next) slab->next->back = slab->back;
  *slab->back = slab->next;
  slab->next = NULL;
  slab->back = NULL;
}

#endif
