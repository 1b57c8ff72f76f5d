/* A heap that records its faults, and calls made from known places. */
#ifndef DEBUG_SCENE_H
#define DEBUG_SCENE_H

#include "lender.h"
#include "test.h"

/* As docs/debugging.md gives them. */
enum { NEW_JUNK = 0xc7, FREED_JUNK = 0xd9 };

/* Each way of padding a block: in a slab, in one page, and with a guard page. */
#define PADDED_SIZES                                                                               \
  1, 2, 15, 16, 24, 64, 100, 512, 1024, 2000, 2048, PAGE - 16, PAGE - 1, PAGE, PAGE + 1, 2 * PAGE, \
      SLAB, 9 * PAGE, 16 * PAGE

/* Of three CPUs. Its on_fault requires that no lock is held, and interrupts are as they were. */
quarry_t *scene_heap(size_t size);
quarry_t *scene_wiping_heap(size_t size);

/* The same with fine classes, in the smallest first region, on pages that trap unless lent. */
quarry_t *scene_borrower(struct lender *lender, size_t granule);

/* Requires that just one fault has come since the last call, and returns it. */
struct quarry_fault scene_fault(enum quarry_status why, const void *address);
void scene_no_fault(void);

enum place { NOWHERE, ALLOCATOR, RESIZER, FREER };
char *scene_alloc(quarry_t *heap, unsigned cpu, size_t size);
char *scene_resize(quarry_t *heap, unsigned cpu, void *block, size_t size);
void scene_free(quarry_t *heap, unsigned cpu, void *block);

/* As scene_alloc on CPU 1, and scene_free on CPU 2. */
char *scene_alloc_object(quarry_cache_t *cache, bool in_bulk);
void scene_free_object(quarry_cache_t *cache, void *object, bool in_bulk);

/* Requires that a site lies in one of those functions, of the kind that the place names. */
void scene_site(struct quarry_site site, enum place place, unsigned cpu);

/* Requires a block that scene_alloc made on CPU 1 and, if so said, scene_free freed on CPU 2. */
void scene_block(const struct quarry_block *block, const void *base, size_t size, bool freed);

/* The text of quarry_report, until the next call. */
const char *scene_report(quarry_t *heap);

#define assert_check(heap, status)                                                                 \
  assert_string_equal(quarry_status_name(quarry_check(heap)), quarry_status_name(status))

#endif
