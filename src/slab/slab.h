/* A slab is up to 8 pages, or one large object's, carved into the blocks of a class:
 *
 *   | blocks ...                          | bitmap | struct qr_slab | marks |
 *
 * That is how tiny blocks have it. For the rest, the header is a record elsewhere if there is room
 * for one: it then displaces no block, and many slabs' marks share a page, and so a TLB entry. Each
 * block is in one of three states:
 *
 *   bit  mark
 *    1   free   in stock
 *    0   free   in some CPU's magazine, or on its way to or from one
 *    0   live   allocated
 */
#ifndef QR_SLAB_H
#define QR_SLAB_H

#include "../page/record.h"
#include "class.h"

struct qr_slab {
  /* Fixed. */
  struct qr_class *cls;
  uintptr_t base;
  uint16_t pages, capacity;

  /* Under the class's lock. It is on a list if 0 < stock < capacity, and on none if stock is 0. */
  uint16_t stock;  /* the number of set bits */
  uint16_t keeper; /* the CPU that last took from it, or QR_NO_KEEPER on the class's own list */
  struct qr_slab *next, **back;

  /* One for every block, and a free one for any other index that qr_live_mark can work out. */
  uint8_t marks[];
};

enum { QR_NO_KEEPER = 0xffff, QR_TINY_STRIDE = 31 };

QR_INLINE struct qr_slab *qr_slab_of(qr_word marks) {
  return (struct qr_slab *)(marks - offsetof(struct qr_slab, marks));
}

/* The bitmap grows downwards, so that both it and the marks start at a fixed offset. */
QR_INLINE qr_word *qr_stock_word(struct qr_slab *slab, size_t index) {
  return (qr_word *)(uintptr_t)slab - 1 - index / QR_WORD_BITS;
}

QR_INLINE size_t qr_bitmap_bytes(size_t capacity) {
  return qr_round_up(capacity, QR_WORD_BITS) / 8;
}

/* How many of a slab's pages are of QR_KIND_SLAB. */
QR_INLINE size_t qr_start_pages(size_t stride, size_t capacity) {
  return (capacity - 1) * stride / QR_PAGE + 1;
}

static inline size_t qr_mark_bytes(size_t stride, size_t capacity) {
  return qr_round_up((qr_start_pages(stride, capacity) * QR_PAGE - 1) / stride + 1,
                     sizeof(qr_word));
}

QR_OUTLINE size_t qr_header_bytes(size_t stride, size_t capacity) {
  return qr_bitmap_bytes(capacity) + sizeof(struct qr_slab) + qr_mark_bytes(stride, capacity);
}

/* How many blocks fit in some pages beside their header. */
QR_COLD size_t qr_capacity_with_header(size_t stride, size_t pages) {
  size_t bytes = pages * QR_PAGE, most = bytes / stride;
  size_t fits = most ? (bytes - qr_header_bytes(stride, most)) / stride : 0;
  while (fits < most) {
    size_t capacity = most - (most - fits) / 2;
    if (capacity * stride + qr_header_bytes(stride, capacity) <= bytes)
      fits = capacity;
    else
      most = capacity - 1;
  }
  return fits;
}

/* For zeroed memory. */
QR_COLD void qr_class_init(struct qr_class *cls, unsigned number, size_t size, size_t align) {
  cls->number = (uint8_t)number;
  cls->stride = (uint32_t)qr_max(size, 2);
  cls->align_shift = (uint8_t)qr_lowest_bit(qr_pages_for(align));
  cls->least_pages = (uint16_t)qr_pages_for(size);
  if (qr_has_slabs(cls) && !qr_capacity_with_header(cls->stride, cls->least_pages))
    cls->least_pages++;
}

QR_INLINE bool qr_header_is_inside(const struct qr_slab *slab) {
  return (uintptr_t)slab - slab->base < (size_t)slab->pages * QR_PAGE;
}

/* The kind and size class in the tag of a slab's nth page. */
QR_INLINE uint32_t qr_slab_use(const struct qr_slab *slab, size_t n) {
  return n < qr_start_pages(slab->cls->stride, slab->capacity)
             ? QR_KIND_SLAB | slab->cls->number * QR_CLASS_SCALE
             : QR_KIND_TAIL;
}

/* The check that every free makes: the mark of the live block that starts at an address, or NULL.
 * The caller has read the page's tag, and passes the reciprocal of the class that it expects; an
 * object cache also passes that class. NULL may also mean that a lookup has touched the tag.
 *
 * A live block keeps its slab alive. Under a bad pointer the slab can change use at any moment, so
 * the tag is read again before the link is followed, and once more before the mark is believed. */
QR_INLINE uint8_t *qr_live_mark(struct qr_page *page, uint32_t tag, uintptr_t address,
                                qr_word reciprocal, bool is_object, struct qr_class *cls) {
  __asm__("" : "+r"(reciprocal)); /* or gcc keeps it in two registers, one of each width */
  uint16_t offset = (uint16_t)(address - qr_load(&page->start, QR_RELAXED));
  uint64_t product = (uint64_t)offset * reciprocal;
  if (qr_unlikely((uint32_t)product >= (uint32_t)reciprocal)) return NULL;
  qr_word marks = qr_load(&page->link, QR_RELAXED);
  qr_load_barrier();
  if (qr_unlikely(qr_differs(&page->tag, tag))) return NULL;
  if (is_object) {
    if (qr_unlikely(qr_differs(&qr_slab_of(marks)->cls, cls))) return NULL;
    qr_load_barrier(); /* a later life's header must not vouch for this life's offset */
    if (qr_unlikely(qr_differs(&page->tag, tag))) return NULL;
  }
  uint8_t *mark = (uint8_t *)(marks + (uintptr_t)(product >> 32));
  if (qr_unlikely(qr_differs(mark, QR_LIVE))) return NULL;
  qr_load_barrier();
  if (qr_unlikely(qr_differs(&page->tag, tag))) return NULL;
  if (!mark) __builtin_unreachable();
  return mark;
}

/* The rest needs the class's lock. */

/* Takes up to want blocks out of stock, and says how many. */
QR_INLINE size_t qr_slab_take(struct qr_slab *slab, struct qr_entry *to, size_t want) {
  size_t count = qr_min(want, slab->stock), stride = slab->cls->stride;
  slab->stock -= (uint16_t)count;
  for (size_t first = 0, left = count; left; first += QR_WORD_BITS) {
    qr_assert(first < slab->capacity);
    qr_word *word = qr_stock_word(slab, first), bits = *word;
    for (unsigned start; bits && left;) {
      size_t stop = qr_take_bit_run(&bits, &start), taken = qr_min(stop - start, left);
      uintptr_t block = slab->base + (first + start) * stride;
      uint8_t *mark = &slab->marks[first + start];
      *word &= ~qr_bit_range(start, taken);
      QR_PLAIN_LOOP
      for (left -= taken; taken--; block += stride, to++) to->block = block, to->mark = mark++;
    }
  }
  return count;
}

/* The caller counts it in stock. */
QR_INLINE void qr_slab_put(struct qr_slab *slab, size_t index) {
  qr_assert(!(*qr_stock_word(slab, index) & qr_bit(index)));
  qr_assert(qr_load(&slab->marks[index], QR_RELAXED) != QR_LIVE);
  *qr_stock_word(slab, index) |= qr_bit(index);
}

/* The rest does not. */

/* Builds a slab with every block in stock. A NULL header goes at the end of the pages. */
QR_COLD struct qr_slab *qr_slab_format(struct qr_class *cls, struct qr_place place, size_t pages,
                                       size_t capacity, char *header) {
  uintptr_t base = qr_address_of(place.unit);
  if (!header) header = (char *)(base + pages * QR_PAGE - qr_header_bytes(cls->stride, capacity));
  struct qr_slab *slab = (struct qr_slab *)(void *)(header + qr_bitmap_bytes(capacity));
  slab->cls = cls, slab->base = base;
  slab->pages = (uint16_t)pages, slab->capacity = slab->stock = (uint16_t)capacity;
  slab->keeper = QR_NO_KEEPER, slab->next = NULL, slab->back = NULL;
  qr_fill(slab->marks, cls->first_mark, qr_mark_bytes(cls->stride, capacity));
  for (size_t index = 0; index < capacity; index += QR_WORD_BITS)
    *qr_stock_word(slab, index) = qr_bit_range(0, capacity - index);
  for (size_t i = 0; i < pages; i++)
    qr_page_set(qr_descriptor(place.span, place.unit + i), qr_slab_use(slab, i), base,
                (uintptr_t)slab->marks);
  qr_add(&cls->slabs, 1);
  qr_class_count(cls, pages, capacity);
  return slab;
}

/* Makes a slab of about this many pages, or fewer if the pool has no such run; or NULL. If the pool
 * has the class's least_pages, it succeeds. */
QR_INLINE struct qr_slab *qr_slab_make(struct qr_pool *pool, struct qr_class *cls, size_t pages) {
  struct qr_slab *slab = NULL;
  qr_lock_pool(pool);
  pages = qr_max(qr_min(pages, qr_pool_longest(pool)), qr_pages_for(cls->stride));
  /* Large blocks need not fill the pages, and only the pages that they reach are taken. */
  if (cls->stride > QR_PAGE) pages = qr_pages_for(pages * QR_PAGE / cls->stride * cls->stride);
  for (bool last = false; !slab && !last; pages = cls->least_pages) {
    last = pages == cls->least_pages;
    size_t most = pages * QR_PAGE / cls->stride;
    struct qr_place place = qr_pool_find(pool, pages, (size_t)1 << cls->align_shift, QR_NO_LIMIT);
    if (!place.span) continue;
    qr_pool_flip(pool, place.span, place.unit, pages, true);
    size_t capacity = qr_capacity_with_header(cls->stride, pages);
    char *header = capacity < most && cls->stride > QR_TINY_STRIDE
                       ? qr_record_take(pool, qr_header_bytes(cls->stride, most), false)
                       : NULL;
    if (header || capacity)
      qr_shadow_carve(&pool->shadow, place, pages, cls->stride, header ? most : capacity,
                      cls->first_mark || cls->type_stable);
    if (header || capacity)
      slab = qr_slab_format(cls, place, pages, header ? most : capacity, header);
    else
      qr_pool_flip(pool, place.span, place.unit, pages, false);
  }
  qr_unlock_pool(pool);
  return slab;
}

/* Gives slabs to the pool. They are linked by next alone, and have every block in stock, but no
 * longer count in their class's. */
QR_COLD void qr_slabs_retire(struct qr_pool *pool, struct qr_slab *slab) {
  qr_lock_pool(pool);
  for (struct qr_slab *next; slab; slab = next) {
    qr_assert(slab->stock == slab->capacity && !slab->back);
    struct qr_span *span = qr_span_of(pool, slab->base);
    uintptr_t first = qr_page_of(slab->base);
    next = slab->next;
    for (uintptr_t page = first; page < first + slab->pages; page++) {
      qr_page_withdraw(qr_descriptor(span, page));
      qr_page_reset(span, page);
    }
    qr_add(&slab->cls->slabs, -(size_t)1);
    qr_class_count(slab->cls, -(size_t)slab->pages, -(size_t)slab->capacity);
    qr_pool_flip(pool, span, first, slab->pages, false);
    QR_IF_CHECKED(size_t bytes = qr_address_of(slab->pages);)
    if (!qr_header_is_inside(slab))
      qr_record_give(pool, (char *)slab - qr_bitmap_bytes(slab->capacity),
                     qr_header_bytes(slab->cls->stride, slab->capacity));
    QR_IF_CHECKED(qr_poison(qr_address_of(first), bytes);)
  }
  qr_unlock_pool(pool);
}

#endif
