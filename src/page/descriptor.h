/* A descriptor says what its page is used for. It is written under the pool's lock, but for its
 * mark and owner, and read with none: a reader trusts what it read only if the tag stood still. */
#ifndef QR_DESCRIPTOR_H
#define QR_DESCRIPTOR_H

#include "../base/lock.h"
#include "../base/poison.h"
#include "span.h"

/* Pages are named by address >> QR_PAGE_SHIFT. */
enum { QR_PAGE_SHIFT = 12, QR_PAGE = 1 << QR_PAGE_SHIFT };

QR_INLINE uintptr_t qr_page_of(uintptr_t address) { return address >> QR_PAGE_SHIFT; }
QR_INLINE uintptr_t qr_address_of(uintptr_t page) { return page << QR_PAGE_SHIFT; }

/* Of a size above 0; it cannot wrap. */
QR_INLINE size_t qr_pages_for(size_t size) { return (size - 1) / QR_PAGE + 1; }

/* Every block has a mark: a byte that any CPU checks and sets with a plain load and store. */
enum qr_mark {
  QR_FREE,
  QR_LIVE,
  QR_RAW,      /* free, and its constructor has yet to run */
  QR_SEEN = 4, /* a bit that quarry_check adds to a free block's mark for a moment */
};

struct qr_page {
  _Alignas(16) uint32_t tag; /* generation, pin, kind and size class */
  uint16_t start;            /* the low bits of its slab's address, or of its own */
  uint8_t owner;             /* the low bits of a CPU's number; only a hint */
  uint8_t mark;              /* of the block of whole pages that starts here */
  qr_word link;              /* see the kinds */
};
_Static_assert(sizeof(struct qr_page) == 16, "descriptors take 0.4% of memory");

/* A tag's low byte is 8 times the number of the size class whose blocks start in the page, or 0. */
enum {
  QR_CLASS_SCALE = 8,
  QR_PAGE_CLASS = 31,

  QR_CHANGING = 0x000,
  QR_KIND_SLAB = 0x100,  /* of a slab, up to the last block's start; link is the slab's marks */
  QR_KIND_TAIL = 0x200,  /* the rest of a slab; the same link */
  QR_KIND_PAGE = 0x400,  /* free, a 4 KB block, or inside a run; link is its own mark */
  QR_KIND_INNER = 0x600, /* inside a run that starts link pages back */
  QR_KIND_ARENA = 0x800, /* starts a run of link pages: an arena, */
  QR_KIND_RUN = 0xa00,   /* a block that goes straight back to the pool, */
  QR_KIND_SHORT = 0xc00, /* or a block that CPUs cache */
  QR_KIND = 0xf00,

  QR_PINNED = 0x1000, /* a lookup is reading the slab's header */
  QR_GENERATION = 0x2000,

  QR_PLAIN_PAGE = QR_KIND_PAGE | QR_PAGE_CLASS * QR_CLASS_SCALE,
};

QR_INLINE bool qr_is_slab_kind(uint32_t tag) {
  return (tag & QR_KIND) == QR_KIND_SLAB || (tag & QR_KIND) == QR_KIND_TAIL;
}

QR_INLINE bool qr_starts_run(uint32_t tag) { return (tag & QR_KIND) >= QR_KIND_ARENA; }

QR_INLINE struct qr_page *qr_descriptor(const struct qr_span *span, uintptr_t page) {
  return &span->pages[page - span->first];
}

QR_INLINE uint32_t qr_next_tag(uint32_t tag) {
  return (tag & -(uint32_t)QR_GENERATION) + QR_GENERATION;
}

/* Takes a slab's page out of use, once no lookup has it pinned. */
QR_OUTLINE void qr_page_withdraw(struct qr_page *page) {
  uint32_t tag = qr_load(&page->tag, QR_RELAXED) & ~(uint32_t)QR_PINNED;
  while (!qr_cas(&page->tag, tag, qr_next_tag(tag) | QR_CHANGING)) qr_relax();
}

/* Gives a page of no slab a new use: a kind and a size class. Whoever reads anything that is
 * written from now on, here or in the page, then finds that the tag has changed. */
QR_OUTLINE void qr_page_set(struct qr_page *page, uint32_t use, uintptr_t start, qr_word link) {
  uint32_t tag = qr_load(&page->tag, QR_RELAXED), next = tag & QR_KIND ? qr_next_tag(tag) : tag;
  if (tag & QR_KIND) qr_store(&page->tag, next | QR_CHANGING, QR_RELAXED);
  qr_store_barrier();
  qr_store(&page->start, (uint16_t)start, QR_RELAXED);
  qr_store(&page->link, link, QR_RELAXED);
  qr_store(&page->tag, next | use, QR_RELEASE);
}

QR_INLINE void qr_page_reset(struct qr_span *span, uintptr_t number) {
  struct qr_page *page = qr_descriptor(span, number);
  qr_page_set(page, QR_PLAIN_PAGE, qr_address_of(number), (uintptr_t)&page->mark);
}

/* A descriptor as it was at one moment. */
struct qr_view {
  qr_word link;
  uint32_t tag;
  uint8_t mark;
};

QR_OUTLINE void qr_page_view(const struct qr_page *page, struct qr_view *view) {
  for (;; qr_relax()) {
    view->tag = qr_load(&page->tag, QR_ACQUIRE);
    view->link = qr_load(&page->link, QR_RELAXED);
    view->mark = qr_load(&page->mark, QR_RELAXED);
    qr_load_barrier();
    if (view->tag & QR_KIND && view->tag == qr_load(&page->tag, QR_RELAXED)) return;
  }
}

/* A checked build has a note for each page, just under the descriptors: see shadow.h. */
enum { QR_NOTE_BYTES = QR_CHECKED ? 6 * sizeof(void *) + 32 : 0 };

/* A span of pages keeps its bookkeeping in one piece: | span | tree | descriptors | host's tags |
 * Says how many bytes that takes. */
QR_COLD size_t qr_span_bytes(uintptr_t first, size_t count, size_t tag_size) {
  struct qr_tree tree;
  return qr_round_up(sizeof(struct qr_span) + qr_tree_plan(&tree, NULL, first, count), QR_LINE) +
         qr_round_up(count * QR_NOTE_BYTES, QR_LINE) +
         qr_round_up(count * sizeof(struct qr_page), QR_LINE) + count * tag_size;
}

static inline char *qr_span_tags(const struct qr_span *span) {
  return (char *)span->pages + qr_round_up(span->count * sizeof(struct qr_page), QR_LINE);
}

/* Lays out all but the span itself, with every page free. No other CPU reads these parts yet. */
QR_COLD void qr_span_format(struct qr_span *span, size_t count, size_t tag_size) {
  size_t header = sizeof *span + qr_tree_plan(&span->tree, NULL, span->first, count);
  if (QR_CHECKED)
    header = qr_round_up(header, QR_LINE) + qr_round_up(count * QR_NOTE_BYTES, QR_LINE);
  qr_poison(qr_address_of(span->first), count * QR_PAGE);
  qr_zero(span + 1, header - sizeof *span);
  qr_tree_plan(&span->tree, span + 1, span->first, count);
  qr_span_toggle(span, span->first, count, false);
  span->pages = (struct qr_page *)((uintptr_t)span + qr_round_up(header, QR_LINE));
  for (size_t i = 0; i < count; i++) {
    struct qr_page *page = &span->pages[i];
    page->tag = QR_PLAIN_PAGE, page->start = (uint16_t)qr_address_of(span->first + i);
    page->owner = 0, page->mark = QR_FREE, page->link = (uintptr_t)&page->mark;
  }
  qr_zero((char *)span->pages + qr_round_up(count * sizeof(struct qr_page), QR_LINE),
          count * tag_size);
}

#endif
