/* Everything that the heap knows. It all lives at the tops of the regions:
 *
 *   | pages to hand out ... | heap, caches, hints | region | slab headers | runs | tree | tags |
 *                             (first region only)
 */
#ifndef QR_LAYOUT_H
#define QR_LAYOUT_H

#include "debug_seams.h"

enum {
  QR_PAGE_SHIFT = 12,
  QR_PAGE = 1 << QR_PAGE_SHIFT,
  QR_SLAB_SHIFT = 15,
  QR_SLAB = 1 << QR_SLAB_SHIFT,
  QR_SLAB_PAGES = QR_SLAB / QR_PAGE,
  QR_LINE = 64,

  /* A class is named by its shift: it holds blocks of 1 << shift bytes. There is no class 0. */
  QR_CLASSES = QR_PAGE_SHIFT + 1,
  QR_HEADER_BLOCKS = 64, /* the bitmaps of a slab of no more blocks fit in its header */

  QR_MAX_REGIONS = 64,
  QR_MAX_PAGES = (1 << 30) - 1, /* in a region: a run's length has 30 bits */
  QR_MAX_LEVELS = 26,
  QR_MAX_SELF_ALIGN = 2 << 20,
  QR_HUGE_PAGES = (16 << 20) / QR_PAGE,

  /* What one CPU can park. */
  QR_MAX_HINTS = 256, /* for one class: see qr_depth */
  QR_MAX_SPARES = 8,
  QR_MAX_RUNS = 16,
  QR_MAX_RUN_PAGES = 32, /* of all its runs together */

  QR_KEPT_SPARES = 1, /* when there are too many */
};

struct qr_lock {
  qr_word turn; /* odd while held; half of it is the number of acquisitions */
  qr_word spins;
};

/* The header of an aligned 32 KB. While that is a slab, each block is in one of four states:
 *
 *   live bit  remote bit
 *      1          0       allocated
 *      1          1       freed by another CPU, and not yet collected; the slab is QUEUED
 *      0          0       free, and on the owner's stack of hints
 *      0          0       free, and counted in available
 *
 * The slab is on its owner's partial list exactly if available > 0. */
struct qr_slab {
  /* The owning cache, with QR_QUEUED and QR_PINNED; 0 if this is no slab. */
  _Alignas(QR_LINE) qr_word state;

  /* Fixed from one format to the next. Other CPUs validate what they read against epoch. */
  uintptr_t live_origin; /* where the live bitmap would start if it began at address 0 */
  uint16_t offset_mask;  /* (1 << shift) - 1 */
  uint16_t epoch;
  uint8_t shift;

  /* The owner's. */
  uint8_t cursor; /* where the search for free blocks goes on, in units of 64 */
  uint16_t available;
  struct qr_slab *next, **back; /* in the partial list; next also links spare slabs */

  /* Belongs to whoever set QR_QUEUED. */
  struct qr_slab *next_queued;

  qr_word bitmaps[2 * QR_HEADER_BLOCKS / QR_WORD_BITS];
};

enum {
  QR_QUEUED = 1, /* in its owner's inbox, or on its way there */
  QR_PINNED = 2, /* a lookup is reading its bitmaps */
};

/* A free block, and the word that holds its live bit. */
struct qr_hint {
  uintptr_t block;
  qr_word *live;
};

/* The free pages under a node of the pool's tree, as the lengths of four runs. */
struct qr_summary {
  uint32_t prefix, suffix, longest;
  uint32_t natural; /* the longest that is aligned to the next power of two of its length */
};

/* Pages are named by address >> QR_PAGE_SHIFT. Page 0 is never handed out, so 0 means none. */
struct qr_tree {
  uintptr_t origin;              /* the page at bit 0 of leaf 0; aligned to the region's size */
  size_t first_leaf, last_leaf;  /* those that exist */
  size_t stale_first, stale_end; /* those that have changed since the summaries did */
  unsigned height;
  qr_word *leaves; /* a bit is set for a free page */
  struct qr_summary *levels[QR_MAX_LEVELS];
};

struct qr_region {
  /* Fixed. */
  uintptr_t first_byte, last_byte; /* as given */
  uintptr_t first_page, end_page;  /* to hand out */
  struct qr_slab *slabs;
  uint32_t *runs; /* one entry a page: see run.h */
  char *tags;

  /* Under the pool's lock. */
  _Alignas(QR_LINE) struct qr_tree tree;
};

/* What a request for whole pages asks, in pages. */
struct qr_want {
  size_t pages, align;
  uintptr_t limit;
};

struct qr_run {
  uintptr_t page;
  size_t pages;
};

/* Its alignment rounds it up to 1 KB on 64 bits, so that a shift finds a CPU's. */
struct qr_cache {
  /* The guard: see lock.h. */
  _Alignas(4 * QR_LINE) struct qr_lock lock;
  qr_word busy;

  /* Under the guard. */
  uintptr_t home_base;
  size_t home_size;
  uintptr_t home_origin;           /* where its headers would start if they began at address 0 */
  uintptr_t newest[QR_CLASSES];    /* a copy of top->block, which an alloc gets one load sooner */
  struct qr_hint *top[QR_CLASSES]; /* each stack rests on a hint whose block is 0 */
  struct qr_hint *full[QR_CLASSES];
  struct qr_slab *partial[QR_CLASSES];
  struct qr_region *home; /* see home.h */
  struct qr_slab *spares; /* empty, and of no class */
  unsigned fetches;       /* of spares, since it last gave any back */
  unsigned stand_ins;     /* how many more requests may take one without asking other CPUs */
  unsigned run_count, run_pages;
  struct qr_run runs[QR_MAX_RUNS];

  /* Written under the guard, read by anyone. */
  qr_word spare_count, refills, steals, remote_frees;

  /* Fixed. */
  quarry_t *heap;
  unsigned cpu;

  /* Any CPU pushes the slabs that it has set QR_QUEUED on. The padding keeps the next cache's guard
   * out of the pair of lines that x86 fetches together. */
  _Alignas(QR_LINE) qr_word inbox;
  char padding[QR_LINE];
};

struct quarry {
  /* Fixed. */
  struct quarry_config config;
  unsigned thinning; /* how often the stacks of hints were halved to suit a small heap */

  /* The class of each size. A load beats x86's bsr, and RISC-V has no such instruction. */
  uint8_t class_of[QR_PAGE + 1];

  /* Written under the pool's lock, read by anyone: see region.h and spare.h. */
  qr_word version;
  qr_word scarce_end;                        /* pages under it have been asked for as low memory */
  struct qr_region *regions[QR_MAX_REGIONS]; /* by address */

  /* Under the pool's lock; held and peak_held may be read by anyone. */
  _Alignas(QR_LINE) struct qr_lock pool;
  qr_word pages, held, peak_held;
  uint64_t failures;
  uintptr_t ceiling;                /* no free slab ends above this page, */
  struct qr_region *ceiling_region; /* which lies in or next to this region */

  QR_DEBUG_FIELDS

  struct qr_cache caches[];
};

#endif
