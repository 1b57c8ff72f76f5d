/* LK's heap, on Quarry. It takes the place of heap_wrapper.c in lib/heap/rules.mk.
 *
 * The heap borrows its memory from LK's page allocator. heap_trim gives back what is free, and so
 * may an allocation that has to borrow. That allocator takes a mutex both ways, so only threads may
 * allocate or trim. A free never calls it, so any code may free.
 *
 * A piece is 256 KB, and a larger block gets one of its own. A piece above 1 MiB serves only blocks
 * of at least half its size, so that no small block can keep it from going back. */
#include "quarry.c" // NOLINT(bugprone-suspicious-include): one unit, so that the fast path inlines
#define QR_LIBC_WRAPPED
#include "quarry_libc.h"

#include <kernel/thread.h>
#include <lib/heap.h>
#include <lib/page_alloc.h>
#include <lk/console_cmd.h>
#include <stdio.h>
#include <string.h>

/* Quarry's smallest heap. */
#define QR_LK_FIRST_REGION ((size_t)(16 + 4 * SMP_MAX_CPUS) << 10)

static quarry_t *qr_lk_heap;

/* Blocks of threads that are exiting, linked through their first words. The head is read with no
 * lock as a hint; it is volatile, since some of LK's targets have no atomics. */
static spin_lock_t qr_lk_delayed_lock = SPIN_LOCK_INITIAL_VALUE;
static void *volatile qr_lk_delayed;

/* LK's pages may be larger than Quarry's. */
static size_t qr_lk_pages(size_t size) { return size / PAGE_SIZE + (size % PAGE_SIZE != 0); }

/* page_alloc aligns only to a page, so this takes more, and gives both ends back. */
static void *qr_lk_get_pages(void *context, size_t size, size_t align,
                             const struct quarry_request *request) {
  (void)context;
  (void)request;
  const size_t pages = qr_lk_pages(size), spare = qr_lk_pages(align) - 1;
  if (pages + spare > UINT32_MAX) return NULL; /* LK counts them in an unsigned */
  char *taken = page_alloc(pages + spare, PAGE_ALLOC_ANY_ARENA);
  if (!taken) return NULL;
  const size_t before = (-(uintptr_t)taken & (align - 1)) / PAGE_SIZE;
  char *piece = taken + before * PAGE_SIZE;
  if (before) page_free(taken, before);
  if (before < spare) page_free(piece + pages * PAGE_SIZE, spare - before);
  return piece;
}

static void qr_lk_put_pages(void *context, void *base, size_t size) {
  (void)context;
  page_free(base, qr_lk_pages(size));
}

void heap_init(void) {
  static const struct quarry_config config = {
      .cpus = SMP_MAX_CPUS,
      .fine_classes = true,
      .get_pages = qr_lk_get_pages,
      .put_pages = qr_lk_put_pages,
  };
  dprintf(INFO, "heap init: using Quarry\n");
  const size_t pages = qr_lk_pages(QR_LK_FIRST_REGION);
  void *first = page_alloc(pages, PAGE_ALLOC_ANY_ARENA);
  if (!first || quarry_init(&qr_lk_heap, first, pages * PAGE_SIZE, &config) != QUARRY_OK)
    panic("quarry: cannot start the heap on %zu pages\n", pages);
}

void heap_delayed_free(void *block) {
  const arch_interrupt_saved_state_t state = spin_lock_irqsave(&qr_lk_delayed_lock);
  *(void **)block = qr_lk_delayed;
  qr_lk_delayed = block;
  spin_unlock_irqrestore(&qr_lk_delayed_lock, state);
}

/* An exiting thread lists its own stack, and holds the thread lock until it has left that stack. */
static void qr_lk_free_delayed(void) {
  THREAD_LOCK(state);
  spin_lock(&qr_lk_delayed_lock);
  void *block = qr_lk_delayed;
  qr_lk_delayed = NULL;
  spin_unlock(&qr_lk_delayed_lock);
  THREAD_UNLOCK(state);
  for (void *next; block; block = next) {
    next = *(void **)block;
    quarry_free(qr_lk_heap, block);
  }
}

/* The heap, once it has the delayed blocks back. */
static inline quarry_t *qr_lk_settled(void) {
  if (qr_lk_delayed) qr_lk_free_delayed();
  return qr_lk_heap;
}

void *malloc(size_t size) { return quarry_libc_malloc(qr_lk_settled(), size); }

void *calloc(size_t count, size_t size) { return quarry_libc_calloc(qr_lk_settled(), count, size); }

void *memalign(size_t boundary, size_t size) {
  return quarry_libc_memalign(qr_lk_settled(), boundary, size);
}

void *realloc(void *block, size_t size) {
  return quarry_libc_realloc(qr_lk_settled(), block, size);
}

void free(void *block) { quarry_free(qr_lk_heap, block); }

void heap_trim(void) { quarry_release(qr_lk_settled(), SIZE_MAX); }

#if WITH_LIB_CONSOLE
static void qr_lk_print(void *context, const char *text) {
  (void)context;
  printf("%s", text);
}

static int qr_lk_command(int argc, const console_cmd_args *argv) {
  const char *verb = argc == 2 ? argv[1].str : "";
  if (strcmp(verb, "info") == 0) {
    quarry_report(qr_lk_settled(), qr_lk_print, NULL);
  } else if (strcmp(verb, "trim") == 0) {
    heap_trim();
  } else if (strcmp(verb, "check") == 0) {
    const enum quarry_status status = quarry_check(qr_lk_settled());
    printf("heap check: %s\n", quarry_status_name(status));
    return status == QUARRY_OK ? 0 : -1;
  } else {
    printf("usage: %s info|trim|check\n", argv[0].str);
    return -1;
  }
  return 0;
}

STATIC_COMMAND_START
STATIC_COMMAND("heap", "report on, trim or check the heap", qr_lk_command)
STATIC_COMMAND_END(heap);
#endif
