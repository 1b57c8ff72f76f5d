/* Moving blocks between a CPU and the slabs, a batch at a time. The caller holds some CPU's lock.
 *
 * A slab is empty if all its blocks are in stock, and full if none is. One that has stock is on one
 * of three lists. Each CPU keeps a few slabs to itself, so that CPUs seldom write marks in the same
 * cache line. The rest are shared, and give up their pages as those fall idle. A cache with hooks
 * also has a list of its empty slabs.
 *
 * Interrupts are masked, so a refill or a flush may spend only so much effort. Each step subtracts
 * what it has cost, and the loop ends at 0: see base/tuning.h. */
#ifndef QR_STOCK_H
#define QR_STOCK_H

#include "../slab/carve.h"
#include "../slab/runs.h"
#include "../slab/shrink.h"
#include "locks.h"
#include "share.h"

/* ---- The lists. These need the class's lock. ---- */

/* The magazine of the CPU that last took from a slab. */
static struct qr_magazine *qr_keeper(quarry_t *heap, const struct qr_slab *slab) {
  return qr_magazine_of(heap, slab->cls, slab->cpu);
}

static bool qr_may_shrink(const struct qr_slab *slab) {
  return slab->pages > 1 && !slab->cls->has_hooks;
}

static bool qr_has_idle_pages(const struct qr_slab *slab) {
  return qr_may_shrink(slab) && qr_idle_pages(slab, qr_page_bits(0, slab->pages - 1u));
}

/* Only a magazine with a room can keep slabs, since a drain visits no other. */
static bool qr_can_keep(const struct qr_magazine *keeper) {
  return qr_load(&keeper->capacity, QR_RELAXED) && keeper->kept_count < QR_MOST_KEPT;
}

/* Whether the share of a slab's keeper allows it one more. */
QR_OUTLINE bool qr_may_keep(quarry_t *heap, const struct qr_slab *slab) {
  const struct qr_magazine *keeper = qr_keeper(heap, slab);
  if (!qr_can_keep(keeper)) return false;
  size_t pages = (size_t)(keeper->kept_count + 1) * QR_PAGES_FOR_A_KEPT_SLAB;
  return pages <= qr_share(&heap->cpus[slab->cpu]);
}

/* The next two list a slab that has stock: with the CPU that last took from it, or for all. */

QR_OUTLINE void qr_slab_keep(quarry_t *heap, struct qr_slab *slab) {
  qr_assert(qr_is_held(&slab->cls->lock) && slab->stock);
  struct qr_magazine *keeper = qr_keeper(heap, slab);
  slab->is_kept = true;
  keeper->kept_count++;
  qr_slab_link(&keeper->kept, slab);
}

static void qr_slab_share(struct qr_slab *slab) {
  qr_assert(qr_is_held(&slab->cls->lock) && slab->stock && !slab->is_kept);
  qr_slab_link(&slab->cls->shared, slab);
}

QR_OUTLINE void qr_slab_unlist(quarry_t *heap, struct qr_slab *slab) {
  if (slab->is_kept) qr_keeper(heap, slab)->kept_count--;
  slab->is_kept = false;
  qr_slab_unlink(slab);
}

/* Lets allocations find a cache that has an empty slab: see api/reap.h. */
QR_COLD void qr_make_reapable(quarry_t *heap, quarry_cache_t *cache) {
  qr_lock_pool(&heap->pool);
  if (!cache->back_reapable) {
    cache->next_reapable = heap->reapable;
    cache->back_reapable = &heap->reapable;
    if (heap->reapable) heap->reapable->back_reapable = &cache->next_reapable;
    qr_store(&heap->reapable, cache, QR_RELAXED);
  }
  qr_unlock_pool(&heap->pool);
}

/* An empty slab goes to the pool, unless its cache's hooks have a claim on it. */
QR_OUTLINE void qr_slab_dismiss(quarry_t *heap, struct qr_slab *slab, int *effort) {
  qr_slab_unlist(heap, slab);
  if (!slab->cls->has_hooks) {
    *effort -= 2 * QR_TREE_EFFORT + QR_SLAB_PAGES; /* the pool, an arena, and its descriptors */
    qr_slab_retire(&heap->pool, slab);
    return;
  }
  quarry_cache_t *cache = qr_cache_of(slab->cls);
  if (!cache->empty && !cache->quiesce) qr_make_reapable(heap, cache);
  qr_slab_link(&cache->empty, slab);
}

/* Gives up the idle pages of a shared slab that is not empty. */
static void qr_shrink_shared(quarry_t *heap, struct qr_slab *slab, int *effort) {
  qr_slab_shrink(&heap->pool, slab, effort);
  if (!slab->stock) qr_slab_unlist(heap, slab);
}

/* Puts a slab that a CPU keeps where any can use it: on the class's list, or in the pool. */
static void qr_slab_unkeep(quarry_t *heap, struct qr_slab *slab, int *effort) {
  if (qr_slab_is_empty(slab)) {
    qr_slab_dismiss(heap, slab, effort);
    return;
  }
  qr_slab_unlist(heap, slab);
  qr_slab_share(slab);
  if (qr_may_shrink(slab)) qr_shrink_shared(heap, slab, effort);
}

/* ---- Taking ---- */

/* Makes a slab a CPU's own. Other CPUs then send its blocks back when they free them. */
QR_OUTLINE void qr_adopt_slab(struct qr_cpu *cpu, struct qr_slab *slab) {
  struct qr_descriptor *descriptors = qr_descriptor_at(&cpu->heap->pool, slab->base);
  slab->cpu = cpu->number;
  for (size_t nth = 0; nth < qr_min(slab->pages, QR_SLAB_PAGES); nth++)
    if (!qr_is_hole(slab, nth))
      qr_store(&descriptors[nth].mark, qr_live_mark(cpu->number), QR_RELAXED);
}

/* Lists a slab in which a refill has left stock. Drains skip shared slabs, so one with idle pages
 * is kept, even beyond the CPU's share. Failing that, its idle pages go to the pool. */
static void qr_list_rest_of_slab(quarry_t *heap, struct qr_slab *slab, int *effort) {
  if (qr_may_keep(heap, slab)) {
    qr_slab_keep(heap, slab);
    return;
  }
  *effort -= slab->pages - 1;
  bool has_idle_pages = qr_has_idle_pages(slab);
  if (has_idle_pages && qr_can_keep(qr_keeper(heap, slab))) {
    qr_slab_keep(heap, slab);
    return;
  }
  qr_slab_share(slab);
  if (has_idle_pages) qr_shrink_shared(heap, slab, effort);
}

/* Takes up to most blocks from a slab that is on no list, and lists what is left of it. */
QR_OUTLINE size_t qr_take_from_slab(struct qr_cpu *cpu, struct qr_slab *slab, struct qr_entry *to,
                                    size_t most, int *effort) {
  size_t count = qr_slab_take(slab, to, most);
  qr_subtract(&slab->cls->stock, count);
  if (slab->cpu != cpu->number) qr_adopt_slab(cpu, slab);
  if (slab->stock) qr_list_rest_of_slab(cpu->heap, slab, effort);
  return count;
}

static struct qr_slab *qr_slab_with_stock(const struct qr_magazine *magazine) {
  const struct qr_class *cls = magazine->cls;
  if (magazine->kept) return magazine->kept;
  if (cls->shared) return cls->shared;
  return cls->has_hooks ? qr_cache_of(cls)->empty : NULL;
}

/* Takes up to most blocks from the slabs that there are, and says how many. */
QR_OUTLINE size_t qr_take_stock(struct qr_cpu *cpu, struct qr_magazine *magazine,
                                struct qr_entry *to, size_t most) {
  int effort = QR_EFFORT;
  size_t count = 0;
  qr_lock_class(cpu->heap, magazine->cls);
  while (count < most && effort > 0) {
    struct qr_slab *slab = qr_slab_with_stock(magazine);
    if (!slab) break;
    qr_slab_unlist(cpu->heap, slab);
    effort -= 1 + slab->capacity / QR_BITS_IN_AN_EFFORT;
    count += qr_take_from_slab(cpu, slab, to + count, most - count, &effort);
  }
  qr_unlock_class(magazine->cls);
  return count;
}

/* A CPU's slabs of a class double in length from one to the next, so a class that it hardly uses
 * costs it one page. */
static size_t qr_next_slab_pages(const struct qr_cpu *cpu, const struct qr_magazine *magazine) {
  return qr_min(magazine->slab_pages, qr_share(cpu) / QR_SLAB_DIVISOR);
}

/* Takes up to most blocks from a slab that has just been made, and says how many. */
QR_OUTLINE size_t qr_take_from_new_slab(struct qr_cpu *cpu, struct qr_magazine *magazine,
                                        struct qr_slab *slab, struct qr_entry *to, size_t most) {
  struct qr_class *cls = magazine->cls;
  magazine->slab_pages = (uint8_t)qr_min(2 * (size_t)magazine->slab_pages, cls->full_pages);
  qr_lock_class(cpu->heap, cls);
  qr_add(&cls->stock, slab->stock);
  qr_adopt_slab(cpu, slab);
  int effort = QR_EFFORT;
  size_t count = qr_take_from_slab(cpu, slab, to, most, &effort);
  qr_unlock_class(cls);
  return count;
}

/* ---- Giving back ---- */

/* After some blocks have come back to a slab. */
static void qr_slab_restocked(quarry_t *heap, struct qr_slab *slab, const struct qr_entry *blocks,
                              size_t count, int *effort) {
  bool was_full = !slab->back; /* a full slab is on no list */
  if (was_full && qr_may_keep(heap, slab))
    qr_slab_keep(heap, slab);
  else if (was_full)
    qr_slab_share(slab);
  /* A kept slab stays whole, even if it is empty. Otherwise blocks that go round between two CPUs
   * would make and retire a slab for every batch. */
  if (slab->is_kept) return;
  if (qr_slab_is_empty(slab)) {
    qr_slab_dismiss(heap, slab, effort);
    return;
  }
  if (!qr_may_shrink(slab)) return;

  /* Only a page under one of these blocks can have fallen idle. */
  unsigned touched = 0;
  for (size_t i = 0; i < count; i++) touched |= qr_pages_under(slab, blocks[i].block - slab->base);
  *effort -= 1 + slab->capacity / QR_SLAB_PAGES / QR_BITS_IN_AN_EFFORT;
  if (qr_idle_pages(slab, touched)) qr_shrink_shared(heap, slab, effort);
}

/* The next two give back blocks from the end of an array, and say how many are left. At least one
 * goes, and more until the effort is spent. */

static size_t qr_return_stock(quarry_t *heap, struct qr_class *cls, const struct qr_entry *from,
                              size_t left, int *effort) {
  qr_lock_class(heap, cls);
  do {
    struct qr_slab *slab = qr_slab_of(qr_descriptor_at(&heap->pool, from[left - 1].block)->link);
    qr_assert(slab->cls == cls);
    size_t before = left;
    left = qr_slab_put(slab, from, left);
    qr_add(&cls->stock, before - left);
    *effort -= 1;
    qr_slab_restocked(heap, slab, from + left, before - left, effort);
  } while (left && *effort > 0);
  qr_unlock_class(cls);
  return left;
}

/* For any class. */
QR_OUTLINE size_t qr_return_blocks(quarry_t *heap, struct qr_class *cls,
                                   const struct qr_entry *from, size_t count, int *effort) {
  qr_assert(count);
  if (qr_has_slabs(cls)) return qr_return_stock(heap, cls, from, count, effort);
  return qr_return_runs(&heap->pool, cls, from, count, effort);
}

/* Gives back all of some blocks, whatever the effort. */
QR_INLINE void qr_return_all(quarry_t *heap, struct qr_class *cls, const struct qr_entry *from,
                             size_t count) {
  int effort = QR_ANY_EFFORT;
  if (count) qr_return_blocks(heap, cls, from, count, &effort);
}

#endif
