/* NuttX's memory manager, on Quarry, for the flat build. Put it in mm/, add it to CSRCS in
 * mm/Makefile, and set CONFIG_MM_CUSTOMIZE_MANAGER. */
#include "quarry.c" // NOLINT(bugprone-suspicious-include): one unit, so that the fast path inlines
#define QR_LIBC_WRAPPED
#include "quarry_libc.h"

#include <nuttx/fs/procfs.h>
#include <nuttx/mm/mm.h>
#include <string.h>

#ifndef CONFIG_MM_CUSTOMIZE_MANAGER
#error "Quarry needs CONFIG_MM_CUSTOMIZE_MANAGER"
#endif
#ifndef CONFIG_BUILD_FLAT
#error "Quarry needs CONFIG_BUILD_FLAT: it masks interrupts, which user mode cannot"
#endif
#if defined(CONFIG_MM_HEAP_MEMPOOL) || CONFIG_MM_BACKTRACE >= 0 || defined(CONFIG_MM_KASAN)
#error                                                                                             \
    "Quarry needs CONFIG_MM_HEAP_MEMPOOL_THRESHOLD=-1, CONFIG_MM_BACKTRACE=-1 and no CONFIG_MM_KASAN"
#endif
#if CONFIG_MM_DEFAULT_ALIGNMENT > 16
#error "Quarry needs a CONFIG_MM_DEFAULT_ALIGNMENT of at most 16"
#endif

#if defined(CONFIG_FS_PROCFS) && !defined(CONFIG_FS_PROCFS_EXCLUDE_MEMINFO)
#define QR_NUTTX_MEMINFO 1
#endif

struct mm_heap_s {
  quarry_t *quarry;
  struct mm_heap_s *parent; /* the heap that holds this struct, if another does */

  /* Written only while memory is added, which NuttX does from one task. */
  int regions;
  struct {
    char *start, *end;
  } region[CONFIG_MM_REGIONS];
  /* All regions' bytes, and the most that were outside the pool before the last one came. Other
   * tasks read them as hints; they are volatile, since some of NuttX's targets have no atomics. */
  volatile size_t size, earlier_peak;

  /* For each CPU, what its exiting tasks freed, linked through the blocks' first words. Only that
   * CPU changes it, with interrupts masked. */
  void *delayed[QR_NUTTX_CPUS];

#ifdef QR_NUTTX_MEMINFO
  struct procfs_meminfo_entry_s meminfo;
#endif
};

/* An exiting task frees the stack that it still runs on. */
static bool qr_nuttx_exiting(void) { return _SCHED_GETTID() < 0; }

static void qr_nuttx_delay(struct mm_heap_s *heap, void *block) {
  const irqstate_t state = up_irq_save();
  void **list = &heap->delayed[this_cpu()];
  *(void **)block = *list;
  *list = block;
  up_irq_restore(state);
}

/* Quarry's heap, once it has this CPU's delayed blocks back. */
static quarry_t *qr_nuttx_settled(struct mm_heap_s *heap) {
  const irqstate_t state = up_irq_save();
  void **list = &heap->delayed[this_cpu()];
  void *block = *list && !qr_nuttx_exiting() ? *list : NULL;
  if (block) *list = NULL;
  up_irq_restore(state);
  for (void *next; block; block = next) {
    next = *(void **)block;
    quarry_free(heap->quarry, block);
  }
  return heap->quarry;
}

void *mm_malloc(struct mm_heap_s *heap, size_t size) {
  return quarry_libc_malloc(qr_nuttx_settled(heap), size);
}

void *mm_calloc(struct mm_heap_s *heap, size_t count, size_t size) {
  return quarry_libc_calloc(qr_nuttx_settled(heap), count, size);
}

void *mm_zalloc(struct mm_heap_s *heap, size_t size) {
  return quarry_libc_calloc(qr_nuttx_settled(heap), 1, size);
}

void *mm_memalign(struct mm_heap_s *heap, size_t alignment, size_t size) {
  return quarry_libc_memalign(qr_nuttx_settled(heap), alignment, size);
}

/* NuttX takes NULL for a failure that left the block live, even for size 0. */
void *mm_realloc(struct mm_heap_s *heap, void *block, size_t size) {
  return quarry_libc_realloc(qr_nuttx_settled(heap), block, size ? size : 1);
}

size_t mm_malloc_size(struct mm_heap_s *heap, void *block) {
  return quarry_libc_usable_size(heap->quarry, block);
}

/* What has no room for a link is no stack, or is a bad pointer, which must be named at once. */
void mm_free(struct mm_heap_s *heap, void *block) {
  if (qr_nuttx_exiting() && mm_malloc_size(heap, block) >= sizeof(void *))
    qr_nuttx_delay(heap, block);
  else
    quarry_free(heap->quarry, block);
}

static bool qr_nuttx_took(enum quarry_status status, void *start, size_t size) {
  if (status != QUARRY_OK)
    syslog(LOG_ERR, "quarry: cannot use %zu bytes at %p: %s\n", size, start,
           quarry_status_name(status));
  return status == QUARRY_OK;
}

/* The most bytes that were ever outside the pool. */
static size_t qr_nuttx_peak(struct mm_heap_s *heap) {
  const size_t size = heap->size;
  const size_t least_free = quarry_stat(heap->quarry, QUARRY_POOL_LEAST_FREE);
  const size_t peak = size > least_free ? size - least_free : 0;
  return peak > heap->earlier_peak ? peak : heap->earlier_peak;
}

/* For memory that the pool has just got. The pool's low mark says nothing of a heap of the new
 * size, so it starts again. The size grows last, or the new memory could be read as used. */
static void qr_nuttx_lengthen(struct mm_heap_s *heap, int region, size_t size) {
  heap->region[region].end += size;
  heap->earlier_peak = qr_nuttx_peak(heap);
  quarry_reset_least_free(heap->quarry);
  heap->size += size;
}

static void qr_nuttx_list_region(struct mm_heap_s *heap, char *start, size_t size) {
  heap->region[heap->regions].start = heap->region[heap->regions].end = start;
  qr_nuttx_lengthen(heap, heap->regions++, size);
}

struct mm_heap_s *mm_initialize_heap(const struct mm_heap_config_s *config) {
  static const struct quarry_config settings = {.cpus = QR_NUTTX_CPUS, .fine_classes = true};
  quarry_t *quarry;
  const enum quarry_status status = quarry_init(&quarry, config->start, config->size, &settings);
  if (!qr_nuttx_took(status, config->start, config->size)) return NULL;
  struct mm_heap_s *heap =
      quarry_libc_calloc(config->heap ? config->heap->quarry : quarry, 1, sizeof *heap);
  if (!heap) return NULL;
  heap->quarry = quarry;
  heap->parent = config->heap;
  qr_nuttx_list_region(heap, config->start, config->size);
#ifdef QR_NUTTX_MEMINFO
  heap->meminfo.name = config->name;
  heap->meminfo.heap = heap;
  procfs_register_meminfo(&heap->meminfo);
#endif
  return heap;
}

void mm_uninitialize(struct mm_heap_s *heap) {
#ifdef QR_NUTTX_MEMINFO
  procfs_unregister_meminfo(&heap->meminfo);
#endif
  if (heap->parent) mm_free(heap->parent, heap);
}

void mm_addregion(struct mm_heap_s *heap, void *start, size_t size) {
  const enum quarry_status status = heap->regions < CONFIG_MM_REGIONS
                                        ? quarry_add_region(heap->quarry, start, size)
                                        : QUARRY_TOO_MANY;
  if (qr_nuttx_took(status, start, size)) qr_nuttx_list_region(heap, start, size);
}

/* To Quarry, the extension is a region of its own. */
void mm_extend(struct mm_heap_s *heap, void *start, size_t size, int region) {
  const bool follows = region >= 0 && region < heap->regions && start == heap->region[region].end;
  const enum quarry_status status =
      follows ? quarry_add_region(heap->quarry, start, size) : QUARRY_INVALID;
  if (qr_nuttx_took(status, start, size)) qr_nuttx_lengthen(heap, region, size);
}

void *mm_brkaddr(struct mm_heap_s *heap, int region) { return heap->region[region].end; }

bool mm_heapmember(struct mm_heap_s *heap, void *address) {
  for (int i = 0; i < heap->regions; i++)
    if ((char *)address >= heap->region[i].start && (char *)address < heap->region[i].end)
      return true;
  return false;
}

/* With pressure reporting, each malloc asks for these two, so they look only at the pool. */
size_t mm_heapfree(struct mm_heap_s *heap) { return quarry_stat(heap->quarry, QUARRY_POOL_FREE); }

size_t mm_heapfree_largest(struct mm_heap_s *heap) {
  return quarry_stat(heap->quarry, QUARRY_POOL_LARGEST);
}

/* The columns of the `free` command:
 *   total     the regions' sizes
 *   free      the bytes in the page pool, and the free blocks in slabs
 *   used      the rest: live blocks at their rounded sizes and, as in NuttX's manager, bookkeeping
 *   maxused   the most that was ever outside the pool, so it includes the slabs' free blocks
 *   maxfree   a size that malloc can serve, within a page of the largest
 *   nused     the live blocks
 *   nfree     0, since Quarry does not count free chunks */
struct mallinfo mm_mallinfo(struct mm_heap_s *heap) {
  quarry_t *quarry = qr_nuttx_settled(heap);
  quarry_trim(quarry); /* or cached blocks would split the largest run */
  struct mallinfo info;
  memset(&info, 0, sizeof info);
  info.arena = (int)quarry_stat(quarry, QUARRY_BYTES_TOTAL);
  info.fordblks = (int)quarry_stat(quarry, QUARRY_BYTES_FREE);
  info.uordblks = info.arena - info.fordblks;
  info.usmblks = (int)qr_nuttx_peak(heap);
  info.mxordblk = (int)quarry_stat(quarry, QUARRY_POOL_LARGEST);
  info.aordblks = (int)quarry_stat(quarry, QUARRY_BLOCKS_LIVE);
  return info;
}

/* Without CONFIG_MM_BACKTRACE, no block belongs to any one task. */
struct mallinfo_task mm_mallinfo_task(struct mm_heap_s *heap, const struct malltask *task) {
  quarry_t *quarry = qr_nuttx_settled(heap);
  struct mallinfo_task info = {0, 0};
  if (task->pid == PID_MM_ALLOC) {
    info.aordblks = (int)quarry_stat(quarry, QUARRY_BLOCKS_LIVE);
    info.uordblks = (int)quarry_stat(quarry, QUARRY_BYTES_LIVE);
  } else if (task->pid == PID_MM_FREE) {
    info.uordblks = (int)quarry_stat(quarry, QUARRY_BYTES_FREE);
  }
  return info;
}

static void qr_nuttx_log(void *context, const char *text) {
  (void)context;
  syslog(LOG_INFO, "%s", text);
}

/* Listing single blocks would need the heap at rest, so every kind of dump is the report. */
void mm_memdump(struct mm_heap_s *heap, const struct mm_memdump_s *dump) {
  (void)dump;
  quarry_report(qr_nuttx_settled(heap), qr_nuttx_log, NULL);
}

#ifdef CONFIG_DEBUG_MM
void mm_checkcorruption(struct mm_heap_s *heap) {
  const enum quarry_status status = quarry_check(heap->quarry);
  if (status == QUARRY_OK) return;
  syslog(LOG_EMERG, "quarry: the heap's check says %s\n", quarry_status_name(status));
  PANIC();
}
#endif
