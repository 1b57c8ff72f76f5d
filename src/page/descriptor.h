/* A descriptor says what its page is used for. It is written under the pool's lock, but for its
 * mark, and read with none: a reader trusts what it read only if the state stood still. */
#ifndef QR_DESCRIPTOR_H
#define QR_DESCRIPTOR_H

#include "../base/lock.h"

/* A page is named by its number: its address over its size. */
enum { QR_PAGE_SHIFT = 12, QR_PAGE = 1 << QR_PAGE_SHIFT };

QR_INLINE uintptr_t qr_page_of(uintptr_t address) { return address >> QR_PAGE_SHIFT; }
QR_INLINE uintptr_t qr_address_of(uintptr_t page) { return page << QR_PAGE_SHIFT; }

/* It cannot wrap, whatever the size. */
QR_INLINE size_t qr_pages_for(size_t size) { return size / QR_PAGE + (size % QR_PAGE != 0); }

/* Every block has a mark: a byte that any CPU checks and sets with a plain load and store. */
enum qr_mark {
  QR_FREE = 0,
  QR_RAW = 2,     /* free, and not constructed */
  QR_SEEN = 4,    /* a bit that quarry_check adds to a free block's mark for a moment */
  QR_LIVE = 0x80, /* a bit; the others are the low bits of the CPU that allocated the block */
};

/* One comparison with this tells a CPU that a block is live, and that it allocated the block. Above
 * 128 CPUs some have the same mark, which costs only locality. */
QR_INLINE uint8_t qr_live_mark(unsigned cpu) { return (uint8_t)(cpu | QR_LIVE); }
QR_INLINE bool qr_is_live(const uint8_t *mark) { return qr_load(mark, QR_RELAXED) & QR_LIVE; }

struct qr_descriptor {
  _Alignas(16) uint32_t state; /* | generation | class | pin | kind | */
  uint16_t start;              /* the low bits of its slab's address, or of its own */
  uint8_t mark;                /* of the block of whole pages that starts here; but see below */
  uint8_t step;                /* fixed; see qr_span_of_descriptor */
  qr_word link;                /* see the kinds */
};
_Static_assert(sizeof(struct qr_descriptor) == 16, "descriptors take 0.4% of memory");

/* A slab's page starts no block of whole pages. So its mark is put to another use: it is the live
 * mark of the CPU that last took from the slab, which tells a free whether the slab is its own. */
QR_INLINE uint8_t qr_slab_cpu_mark(const struct qr_descriptor *descriptor) {
  return qr_peek(&descriptor->mark, QR_RELAXED);
}

/* Wherever a block with a magazine starts, link leads to the marks. So to the fast path of a free,
 * a page or a short run looks like a slab of one block. */
enum {
  QR_CHANGING = 0,
  QR_KIND_SLAB = 1,   /* of a slab, up to the last block's start; link is the slab's marks */
  QR_KIND_TAIL = 2,   /* the rest of a slab; the same link */
  QR_KIND_PAGE = 4,   /* free, a 4 KB block, or inside a run; link is its own mark */
  QR_KIND_INNER = 6,  /* inside a run that starts link pages back */
  QR_KIND_SHORT = 8,  /* starts a run that has a class, which gives its length; link is its mark */
  QR_KIND_RUN = 10,   /* starts a block of link pages that goes straight back to the pool */
  QR_KIND_ARENA = 12, /* starts an arena of link pages */
  QR_KIND = 15,       /* only QR_KIND_SLAB is odd, so one bit tests for it */

  QR_PINNED = 16, /* a lookup is reading the slab's header */

  /* The size class whose blocks start in the page, or 0. A magazine fills one line, so with this
   * shift the bits are its offset among a CPU's. */
  QR_CLASS_SHIFT = QR_LINE_SHIFT,
  QR_CLASS_BITS = 63 << QR_CLASS_SHIFT,

  QR_GENERATION = 64 << QR_CLASS_SHIFT, /* is added at each change of use */
};

/* A page's use is its kind and its class. The classes from QR_PAGE_CLASS on are runs of 1, 2, 3 ...
 * pages: see slab/class.h. */
enum {
  QR_USE = QR_KIND | QR_CLASS_BITS,
  QR_PAGE_CLASS = 31, /* after none, 3 powers of two, 7 multiples of 16, and 5 doublings of 4 */
  QR_PLAIN_PAGE = QR_KIND_PAGE | QR_PAGE_CLASS << QR_CLASS_SHIFT,
};

QR_INLINE unsigned qr_class_for_pages(size_t pages) {
  qr_assert(pages && pages <= QR_SHORT_PAGES);
  return (unsigned)(QR_PAGE_CLASS - 1 + pages);
}

QR_INLINE unsigned qr_class_in(uint32_t state) { return (state & QR_CLASS_BITS) >> QR_CLASS_SHIFT; }

/* The use of the first page of a block of whole pages that has a class. */
QR_INLINE uint32_t qr_use_for_pages(size_t pages) {
  uint32_t kind = pages == 1 ? QR_KIND_PAGE : QR_KIND_SHORT;
  return kind | qr_class_for_pages(pages) << QR_CLASS_SHIFT;
}

static bool qr_is_in_slab(uint32_t state) {
  return (state & QR_KIND) == QR_KIND_SLAB || (state & QR_KIND) == QR_KIND_TAIL;
}

static uint32_t qr_next_generation(uint32_t state) {
  return (state & -(uint32_t)QR_GENERATION) + QR_GENERATION;
}

/* Takes a slab's page out of use, once no lookup has it pinned. */
static void qr_descriptor_withdraw(struct qr_descriptor *descriptor) {
  uint32_t unpinned = qr_load(&descriptor->state, QR_RELAXED) & ~(uint32_t)QR_PINNED;
  qr_assert(qr_is_in_slab(unpinned));
  while (!qr_cas(&descriptor->state, unpinned, qr_next_generation(unpinned) | QR_CHANGING))
    qr_relax();
}

/* Gives a page that is in no slab a new use. Whoever reads anything that is written from now on,
 * here or in the page, then finds that the state has changed. */
QR_OUTLINE void qr_descriptor_set(struct qr_descriptor *descriptor, uint32_t use, uintptr_t start,
                                  qr_word link) {
  uint32_t state = qr_load(&descriptor->state, QR_RELAXED);
  qr_assert(!qr_is_in_slab(state));
  if ((state & QR_KIND) != QR_CHANGING) {
    state = qr_next_generation(state) | QR_CHANGING;
    qr_store(&descriptor->state, state, QR_RELAXED);
  }
  qr_store_barrier(); /* pairs with a reader's barrier before it reads the state again */
  qr_store(&descriptor->start, (uint16_t)start, QR_RELAXED);
  qr_store(&descriptor->link, link, QR_RELAXED);
  qr_store(&descriptor->state, state | use, QR_RELEASE); /* pairs with a reader's first load */
}

/* Makes a page a plain one again. */
static void qr_descriptor_reset(struct qr_descriptor *descriptor, uintptr_t page) {
  qr_descriptor_set(descriptor, QR_PLAIN_PAGE, qr_address_of(page), (uintptr_t)&descriptor->mark);
}

/* A descriptor as it was at one moment. */
struct qr_view {
  qr_word link;
  uint32_t state;
  uint8_t mark;
};

static void qr_descriptor_view(const struct qr_descriptor *descriptor, struct qr_view *view) {
  for (;; qr_relax()) {
    view->state = qr_load(&descriptor->state, QR_ACQUIRE);
    view->link = qr_load(&descriptor->link, QR_RELAXED);
    view->mark = qr_load(&descriptor->mark, QR_RELAXED);
    qr_load_barrier();
    bool stood_still = view->state == qr_load(&descriptor->state, QR_RELAXED);
    if (stood_still && (view->state & QR_KIND) != QR_CHANGING) return;
  }
}

#endif
