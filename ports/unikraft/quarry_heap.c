/* Unikraft's ukalloc interface, on Quarry.
 *
 * Where the interface leaves a choice, this does as Unikraft's buddy allocator does: a size of 0
 * gives NULL, and a request that does not fit sets errno. */
#include "quarry.c" // NOLINT(bugprone-suspicious-include): one unit, so that the fast path inlines
#define QR_LIBC_WRAPPED
#include "quarry_libc.h"

#include <errno.h>
#include <uk/alloc_impl.h>
#include <uk/arch/limits.h>
#include <uk/plat/spinlock.h>
#include <uk/print.h>
#include <uk/quarry.h>

#define QR_UK_PAGE ((size_t)4096)
_Static_assert(__PAGE_SIZE == QR_UK_PAGE, "Quarry needs pages of 4 KB");

/* The alignment that C asks of malloc. */
#define QR_UK_ALIGN ((size_t)16)

/* ukalloc's own calls are inline, so this is the code that asked. The debug build records it. */
#define QR_UK_CALLER __builtin_return_address(0)

struct qr_uk_allocator {
  quarry_t *heap;
  struct uk_alloc face; /* last, as it ends in a flexible array */
};

static inline quarry_t *qr_uk_heap(struct uk_alloc *face) {
  return __containerof(face, struct qr_uk_allocator, face)->heap;
}

/* ---- Statistics ---- */

#if CONFIG_LIBUKALLOC_IFSTATS
/* ukalloc updates its counters with no lock, and all allocators share the global ones. */
static __spinlock qr_uk_stats_lock = UKARCH_SPINLOCK_INITIALIZER();

/* A block counts with its usable size, which is the only size that a free can know. */
static size_t qr_uk_counted_size(struct uk_alloc *face, void *block) {
  return quarry_libc_usable_size(qr_uk_heap(face), block);
}

/* NULL counts as a request that did not fit. */
static void qr_uk_count_alloc(struct uk_alloc *face, void *block) {
  const size_t size = qr_uk_counted_size(face, block);
  unsigned long irq;
  ukplat_spin_lock_irqsave(&qr_uk_stats_lock, irq);
  uk_alloc_stats_count_alloc(face, block, size);
  ukplat_spin_unlock_irqrestore(&qr_uk_stats_lock, irq);
}

/* ukalloc takes each free for the end of one allocation. A free of some pages leaves one or two
 * parts of it live, and each of those will have a free of its own. */
static void qr_uk_count_free(struct uk_alloc *face, void *block, size_t size, int parts_left) {
  unsigned long irq;
  ukplat_spin_lock_irqsave(&qr_uk_stats_lock, irq);
  face->_stats.cur_nb_allocs += parts_left;
#if CONFIG_LIBUKALLOC_IFSTATS_GLOBAL
  _uk_alloc_stats_global.cur_nb_allocs += parts_left;
#endif
  uk_alloc_stats_count_free(face, block, size);
  ukplat_spin_unlock_irqrestore(&qr_uk_stats_lock, irq);
}
#else
#define qr_uk_counted_size(face, block) ((void)(face), (void)(block), (size_t)0)
#define qr_uk_count_alloc(face, block) ((void)(face), (void)(block))
#define qr_uk_count_free(face, block, size, parts_left) ((void)(size), (void)(parts_left))
#endif

/* ---- Blocks ---- */

static bool qr_uk_is_power_of_two(size_t n) { return n && !(n & (n - 1)); }

/* Quarry aligns a power of two to itself, which ukalloc does not ask for. So a free run may be long
 * enough for such a size, and yet refuse it. A block of one page more needs no such alignment, and
 * that page can go straight back. This is what lets every size up to maxalloc succeed. */
static __attribute__((__cold__, __noinline__)) void *qr_uk_take_unaligned(quarry_t *heap, void *old,
                                                                          size_t size, size_t align,
                                                                          unsigned flags,
                                                                          const void *caller) {
  if (size <= QR_UK_PAGE || !qr_uk_is_power_of_two(size)) return NULL;
  const struct quarry_request request = {
      .size = size + QR_UK_PAGE, .align = align, .flags = flags, .caller = caller};
  void *block = old ? quarry_realloc(heap, old, &request) : quarry_alloc_with(heap, &request);
  quarry_free(heap, quarry_split(heap, block, size));
  return block;
}

/* The plain call is cheaper, and aligns well enough from 16 bytes on. But it takes no caller. */
static inline void *qr_uk_ask(quarry_t *heap, size_t size, size_t align, unsigned flags,
                              const void *caller) {
#if !CONFIG_LIBQUARRY_DEBUG
  if (size >= QR_UK_ALIGN && align == QR_UK_ALIGN && !flags) return quarry_alloc(heap, size);
#endif
  const struct quarry_request request = {
      .size = size, .align = align, .flags = flags, .caller = caller};
  return quarry_alloc_with(heap, &request);
}

/* A new block, counted, or NULL. */
static inline void *qr_uk_take(struct uk_alloc *face, size_t size, size_t align, unsigned flags,
                               const void *caller) {
  void *block = qr_uk_ask(qr_uk_heap(face), size, align, flags, caller);
  if (!block) block = qr_uk_take_unaligned(qr_uk_heap(face), NULL, size, align, flags, caller);
  qr_uk_count_alloc(face, block);
  return block;
}

static inline void *qr_uk_alloc(struct uk_alloc *face, size_t size, size_t align, unsigned flags,
                                const void *caller) {
  if (!size) return NULL;
  void *block = qr_uk_take(face, size, align, flags, caller);
  if (!block) errno = ENOMEM;
  return block;
}

/* A product that overflows becomes a size that no heap can serve. */
static size_t qr_uk_product(size_t count, size_t size) {
  size_t bytes;
  return __builtin_mul_overflow(count, size, &bytes) ? SIZE_MAX : bytes;
}

static size_t qr_uk_least_align(size_t align) { return align > QR_UK_ALIGN ? align : QR_UK_ALIGN; }

static void *qr_uk_malloc(struct uk_alloc *face, __sz size) {
  return qr_uk_alloc(face, size, QR_UK_ALIGN, 0, QR_UK_CALLER);
}

static void *qr_uk_calloc(struct uk_alloc *face, __sz count, __sz size) {
  return qr_uk_alloc(face, qr_uk_product(count, size), QR_UK_ALIGN, QUARRY_ZERO, QR_UK_CALLER);
}

static void *qr_uk_memalign(struct uk_alloc *face, __sz align, __sz size) {
  if (!qr_uk_is_power_of_two(align)) {
    errno = EINVAL;
    return NULL;
  }
  return qr_uk_alloc(face, size, qr_uk_least_align(align), 0, QR_UK_CALLER);
}

/* As POSIX has it, a failure leaves both *result and errno alone. */
static int qr_uk_posix_memalign(struct uk_alloc *face, void **result, __sz align, __sz size) {
  if (!qr_uk_is_power_of_two(align) || align < sizeof(void *) || !size) return EINVAL;
  void *block = qr_uk_take(face, size, qr_uk_least_align(align), 0, QR_UK_CALLER);
  if (!block) return ENOMEM;
  *result = block;
  return 0;
}

/* It is counted first, or another CPU could take the block while it still counts as in use. */
static void qr_uk_free(struct uk_alloc *face, void *block) {
  qr_uk_count_free(face, block, qr_uk_counted_size(face, block), 0);
  quarry_free(qr_uk_heap(face), block);
}

static void *qr_uk_grow(quarry_t *heap, void *old, size_t size, const void *caller) {
  const struct quarry_request request = {.size = size, .align = QR_UK_ALIGN, .caller = caller};
  void *block = quarry_realloc(heap, old, &request);
  return block ? block : qr_uk_take_unaligned(heap, old, size, QR_UK_ALIGN, 0, caller);
}

/* It counts as a free and an allocation. */
static void *qr_uk_realloc(struct uk_alloc *face, void *old, __sz size) {
  if (!old) return qr_uk_alloc(face, size, QR_UK_ALIGN, 0, QR_UK_CALLER);
  if (!size) {
    qr_uk_free(face, old);
    return NULL;
  }
  quarry_t *heap = qr_uk_heap(face);
  const size_t old_size = quarry_libc_usable_size(heap, old);
  void *block = size > old_size ? qr_uk_grow(heap, old, size, QR_UK_CALLER)
                                : quarry_libc_realloc(heap, old, size);
  if (block)
    qr_uk_count_free(face, old, old_size, 0);
  else
    errno = ENOMEM;
  qr_uk_count_alloc(face, block);
  return block;
}

/* ---- Pages ---- */

/* Two CPUs may each free a part of one block. Neither may split it while the other looks it up. */
static __spinlock qr_uk_split_lock = UKARCH_SPINLOCK_INITIALIZER();

static void *qr_uk_palloc(struct uk_alloc *face, unsigned long pages) {
  return qr_uk_alloc(face, qr_uk_product(pages, QR_UK_PAGE), QR_UK_PAGE, 0, QR_UK_CALLER);
}

/* Makes these pages a block of their own, and says how many parts of the old block are left. */
static int qr_uk_cut_out(quarry_t *heap, char *first, unsigned long pages) {
  struct quarry_block block;
  if (!quarry_lookup(heap, first, &block))
    UK_CRASH("quarry: uk_pfree of %lu pages at %p, which is in no live block\n", pages, first);

  const size_t size = qr_uk_product(pages, QR_UK_PAGE);
  const size_t before = (size_t)(first - (char *)block.base);
  const size_t rest = block.size - before;
  const bool are_whole = ((uintptr_t)first | before | block.size) % QR_UK_PAGE == 0;
  if (!are_whole || !size || size > rest)
    UK_CRASH("quarry: uk_pfree of %lu pages at %p, which are not pages of the block of %lu bytes "
             "at %p\n",
             pages, first, (unsigned long)block.size, block.base);

  int parts_left = 0;
  if (before && quarry_split(heap, block.base, before)) parts_left++;
  if (size < rest && quarry_split(heap, first, size)) parts_left++;
  return parts_left;
}

/* Frees any run of pages that lies in one allocation. */
static void qr_uk_pfree(struct uk_alloc *face, void *first, unsigned long pages) {
  if (!first) return;
  unsigned long irq;
  ukplat_spin_lock_irqsave(&qr_uk_split_lock, irq);
  const int parts_left = qr_uk_cut_out(qr_uk_heap(face), first, pages);
  ukplat_spin_unlock_irqrestore(&qr_uk_split_lock, irq);
  qr_uk_count_free(face, first, pages * QR_UK_PAGE, parts_left);
  quarry_free(qr_uk_heap(face), first);
}

/* ---- Figures ---- */

/* A request takes back what the CPUs have cached before it fails, so a figure must do so too. */
static size_t qr_uk_figure(struct uk_alloc *face, enum quarry_metric metric) {
  quarry_trim(qr_uk_heap(face));
  return (size_t)quarry_stat(qr_uk_heap(face), metric);
}

static __ssz qr_uk_availmem(struct uk_alloc *face) {
  return (__ssz)qr_uk_figure(face, QUARRY_BYTES_FREE);
}

static __ssz qr_uk_maxalloc(struct uk_alloc *face) {
  return (__ssz)qr_uk_figure(face, QUARRY_POOL_LARGEST);
}

/* The free blocks of slabs are available memory, but no pages. */
static long qr_uk_pavailmem(struct uk_alloc *face) {
  return (long)(qr_uk_figure(face, QUARRY_POOL_FREE) / QR_UK_PAGE);
}

static long qr_uk_pmaxalloc(struct uk_alloc *face) {
  return (long)(qr_uk_figure(face, QUARRY_POOL_LARGEST) / QR_UK_PAGE);
}

/* ---- Making an allocator, and giving it memory ---- */

/* ukboot ignores what addmem returns, so the cause goes in the log. */
static void qr_uk_log_refusal(enum quarry_status status, void *base, size_t size) {
  uk_pr_err("quarry: cannot use %lu bytes at %p: %s\n", (unsigned long)size, base,
            quarry_status_name(status));
}

static int qr_uk_addmem(struct uk_alloc *face, void *base, __sz size) {
  const enum quarry_status status = quarry_add_region(qr_uk_heap(face), base, size);
  if (status == QUARRY_OK) return 0;
  qr_uk_log_refusal(status, base, size);
  return status == QUARRY_TOO_MANY ? -ENOMEM : -EINVAL;
}

struct uk_alloc *uk_quarry_init(void *base, size_t size) {
  static const struct quarry_config config = {.cpus = QR_UK_CPUS, .fine_classes = true};
  quarry_t *heap;
  const enum quarry_status status = quarry_init(&heap, base, size, &config);
  if (status != QUARRY_OK) {
    qr_uk_log_refusal(status, base, size);
    return NULL;
  }
  struct qr_uk_allocator *allocator = quarry_libc_calloc(heap, 1, sizeof *allocator);
  if (!allocator) {
    qr_uk_log_refusal(QUARRY_TOO_SMALL, base, size);
    return NULL;
  }
  allocator->heap = heap;

  /* ukalloc's macros would fill in page calls that cannot free a part of a block. */
  struct uk_alloc *face = &allocator->face;
  face->malloc = qr_uk_malloc;
  face->calloc = qr_uk_calloc;
  face->realloc = qr_uk_realloc;
  face->posix_memalign = qr_uk_posix_memalign;
  face->memalign = qr_uk_memalign;
  face->free = qr_uk_free;
  face->palloc = qr_uk_palloc;
  face->pfree = qr_uk_pfree;
  face->availmem = qr_uk_availmem;
  face->maxalloc = qr_uk_maxalloc;
  face->pavailmem = qr_uk_pavailmem;
  face->pmaxalloc = qr_uk_pmaxalloc;
  face->addmem = qr_uk_addmem;
  uk_alloc_register(face);
  uk_pr_info("Initialize Quarry on %lu bytes at %p\n", (unsigned long)size, base);
  return face;
}

quarry_t *uk_quarry_heap(struct uk_alloc *allocator) {
  if (!allocator) allocator = _uk_alloc_head;
  return allocator && allocator->malloc == qr_uk_malloc ? qr_uk_heap(allocator) : NULL;
}
