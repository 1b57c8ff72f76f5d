/* Moving blocks between a CPU and the slabs, a batch at a time, under the class's lock.
 *
 * Each CPU keeps a few partial slabs to itself, so that CPUs seldom write marks in the same cache
 * line. The rest are on the class's list, for any CPU. A slab's owner is the CPU that last took
 * from it. That is only a hint: it tells a free whether to use the stack or the outbox. */
#ifndef QR_STOCK_H
#define QR_STOCK_H

#include "../slab/short.h"
#include "heap.h"

/* These bound the work of one batch. */
enum { QR_MOST_VISITS = 32, QR_MOST_RETIRED = 8 };

/* A CPU may keep one slab of a class for each MiB of its share of the free memory. */
enum { QR_MOST_KEPT = 8, QR_PAGES_TO_KEEP_ONE = 256 };

QR_INLINE void qr_slab_link(struct qr_slab **list, struct qr_slab *slab) {
  slab->next = *list, slab->back = list;
  if (*list) (*list)->back = &slab->next;
  *list = slab;
}

QR_OUTLINE void qr_slab_list(quarry_t *heap, struct qr_slab *slab) {
  struct qr_magazine *keeper = qr_magazine_of(heap, slab->cls, slab->keeper);
  size_t share = (size_t)(keeper->kept_count + 1) * QR_PAGES_TO_KEEP_ONE * heap->config.cpus;
  if (keeper->kept_count < QR_MOST_KEPT && share <= qr_pool_supply(&heap->pool)) {
    keeper->kept_count++;
    qr_slab_link(&keeper->kept, slab);
  } else {
    slab->keeper = QR_NO_KEEPER;
    qr_slab_link(&slab->cls->partial, slab);
  }
}

QR_INLINE void qr_slab_unlist(quarry_t *heap, struct qr_slab *slab) {
  if (!slab->back) return;
  if (slab->keeper != QR_NO_KEEPER) qr_magazine_of(heap, slab->cls, slab->keeper)->kept_count--;
  if (slab->next) slab->next->back = slab->back;
  *slab->back = slab->next;
  slab->next = NULL, slab->back = NULL;
}

QR_INLINE void qr_slab_adopt(struct qr_cpu *cpu, struct qr_slab *slab) {
  struct qr_page *page = qr_page_at(cpu, slab->base);
  slab->keeper = (uint16_t)(cpu->number % QR_NO_KEEPER);
  for (size_t i = qr_start_pages(slab->cls->stride, slab->capacity); i--;)
    if (qr_load(&page[i].owner, QR_RELAXED) != (uint8_t)cpu->number)
      qr_store(&page[i].owner, (uint8_t)cpu->number, QR_RELAXED);
}

/* A CPU's slabs of a class double in length from one to the next, as far as the class's use and the
 * free memory warrant. */
static inline size_t qr_slab_length(quarry_t *heap, const struct qr_magazine *magazine) {
  size_t used = qr_load(&magazine->cls->pages, QR_RELAXED);
  size_t pages = qr_min(magazine->slab_pages, qr_min(used / 2, qr_pool_supply(&heap->pool) / 8));
  return qr_max(pages, magazine->cls->least_pages);
}

/* A slab to take from, which is then on no list. */
QR_INLINE struct qr_slab *qr_slab_choose(quarry_t *heap, struct qr_magazine *magazine,
                                         bool may_make) {
  struct qr_class *cls = magazine->cls;
  struct qr_slab *slab = magazine->kept ? magazine->kept : cls->partial;
  if (slab) {
    qr_slab_unlist(heap, slab);
  } else if (cls->type_stable && (slab = qr_cache_of(cls)->empty)) {
    qr_cache_of(cls)->empty = slab->next;
    slab->next = NULL;
  } else if (may_make && (slab = qr_slab_make(&heap->pool, cls, qr_slab_length(heap, magazine)))) {
    magazine->slab_pages = (uint8_t)qr_min(2 * (size_t)magazine->slab_pages, QR_SLAB_PAGES);
  }
  return slab;
}

/* Takes up to want blocks, and says how many. It makes a slab only if it has found none. */
QR_INLINE size_t qr_stock_take(struct qr_cpu *cpu, struct qr_magazine *magazine,
                               struct qr_entry *to, size_t want) {
  size_t count = 0;
  qr_lock_class(magazine->cls);
  for (unsigned visits = 0; count < want && visits < QR_MOST_VISITS; visits++) {
    struct qr_slab *slab = qr_slab_choose(cpu->heap, magazine, !count);
    if (!slab) break;
    if (slab->keeper != cpu->number) qr_slab_adopt(cpu, slab);
    count += qr_slab_take(slab, to + count, want - count);
    if (slab->stock) qr_slab_list(cpu->heap, slab);
  }
  qr_add(&magazine->cls->stock, -count);
  qr_unlock_class(magazine->cls);
  return count;
}

/* Gives back blocks from the end of an array, at least one, and says how many are left. A slab that
 * has all its blocks back goes to the pool at once, unless it is type-stable. */
QR_OUTLINE size_t qr_stock_give(struct qr_cpu *cpu, struct qr_class *cls,
                                const struct qr_entry *from, size_t count) {
  size_t left = count;
  qr_lock_class(cls);
  for (unsigned retired = 0; left && retired < QR_MOST_RETIRED;) {
    struct qr_slab *slab = qr_slab_of(qr_page_at(cpu, from[left - 1].block)->link);
    size_t before = left, capacity = slab->capacity, index;
    for (; left && (index = (uintptr_t)from[left - 1].mark - (uintptr_t)slab->marks) < capacity;
         left--)
      qr_slab_put(slab, index);
    qr_assert(left < before);
    qr_add(&cls->stock, before - left);
    if ((slab->stock += (uint16_t)(before - left)) < capacity) {
      if (!slab->back) qr_slab_list(cpu->heap, slab);
      continue;
    }
    qr_slab_unlist(cpu->heap, slab);
    if (cls->type_stable) {
      slab->next = qr_cache_of(cls)->empty;
      qr_cache_of(cls)->empty = slab;
    } else {
      qr_slab_retire(&cpu->heap->pool, slab);
      retired++;
    }
  }
  qr_unlock_class(cls);
  return left;
}

/* The same for any class. It needs some CPU's lock. */
QR_INLINE size_t qr_give_back(struct qr_cpu *cpu, struct qr_class *cls, const struct qr_entry *from,
                              size_t count) {
  qr_assert(qr_is_held(&cpu->lock));
  return qr_has_slabs(cls) ? qr_stock_give(cpu, cls, from, count)
                           : qr_short_give(&cpu->heap->pool, cls, from, count);
}

#endif
