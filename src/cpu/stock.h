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
enum { QR_MOST_VISITS = 32, QR_MOST_RETIRED = 4 };

/* A CPU may keep one slab of a class for each MiB of its share of the free memory. */
enum { QR_MOST_KEPT = 8, QR_MOST_KEPT_EMPTY = 2, QR_PAGES_TO_KEEP_ONE = 256 };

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

QR_OUTLINE void qr_slab_unlist(quarry_t *heap, struct qr_slab *slab) {
  if (!slab->back) return;
  if (slab->keeper != QR_NO_KEEPER) qr_magazine_of(heap, slab->cls, slab->keeper)->kept_count--;
  if (slab->next) slab->next->back = slab->back;
  *slab->back = slab->next;
  slab->next = NULL, slab->back = NULL;
}

QR_OUTLINE void qr_slab_adopt(struct qr_cpu *cpu, struct qr_slab *slab) {
  struct qr_page *page = qr_page_at(cpu, slab->base);
  slab->keeper = (uint16_t)(cpu->number % QR_NO_KEEPER);
  for (size_t i = qr_start_pages(slab->cls->stride, slab->capacity); i--;)
    if (qr_load(&page[i].owner, QR_RELAXED) != (uint8_t)cpu->number)
      qr_store(&page[i].owner, (uint8_t)cpu->number, QR_RELAXED);
}

/* A CPU's slabs of a class double in length from one to the next, as far as the class's use and the
 * free memory warrant, and a little further if that wastes less. */
QR_COLD size_t qr_slab_length(quarry_t *heap, struct qr_class *cls, size_t most) {
  size_t used = qr_load(&cls->pages, QR_RELAXED), stride = cls->stride;
  most = qr_min(most, qr_pool_supply(&heap->pool) / 8);
  size_t pages = qr_max(qr_min(most, used / 12), cls->least_pages);
  while (pages < most && pages * QR_PAGE % stride > pages * QR_PAGE / 8) pages++;
  return pages;
}

/* A slab never gives its pages back while it has a live block, and in a full heap smaller requests
 * would come to stand in for its own. So the last pages do not become slabs of a few large blocks.
 */
QR_INLINE bool qr_is_worth_a_slab(quarry_t *heap, const struct qr_class *cls) {
  return !cls->number || cls->stride < QR_PAGE / 4 || qr_pool_supply(&heap->pool) > 2;
}

/* Gives a CPU a new slab to keep, which it must take from next. */
QR_COLD void qr_slab_keep(struct qr_cpu *cpu, struct qr_magazine *magazine, struct qr_slab *slab) {
  qr_lock_class(slab->cls);
  qr_slab_adopt(cpu, slab);
  qr_slab_link(&magazine->kept, slab);
  magazine->kept_count++;
  qr_add(&slab->cls->stock, slab->capacity);
  qr_unlock_class(slab->cls);
  magazine->slab_pages = (uint8_t)qr_min(2 * (size_t)magazine->slab_pages, QR_SLAB_PAGES);
}

/* False if the pool has no room for another slab. */
QR_COLD bool qr_stock_up(struct qr_cpu *cpu, struct qr_magazine *magazine) {
  if (!qr_has_slabs(magazine->cls) || !qr_is_worth_a_slab(cpu->heap, magazine->cls)) return false;
  struct qr_slab *slab =
      qr_slab_make(&cpu->heap->pool, magazine->cls,
                   qr_slab_length(cpu->heap, magazine->cls, magazine->slab_pages));
  if (slab) qr_slab_keep(cpu, magazine, slab);
  return slab;
}

/* Takes up to want blocks from the slabs that there are, and says how many. */
QR_OUTLINE size_t qr_stock_take(struct qr_cpu *cpu, struct qr_magazine *magazine,
                                struct qr_entry *to, size_t want) {
  struct qr_class *cls = magazine->cls;
  size_t count = 0;
  qr_lock_class(cls);
  for (unsigned visits = 0; count < want && visits < QR_MOST_VISITS; visits++) {
    struct qr_slab *slab = magazine->kept ? magazine->kept : cls->partial;
    if (!slab && cls->type_stable) slab = qr_cache_of(cls)->empty;
    if (!slab) break;
    bool stays =
        slab == magazine->kept && slab->stock > want - count && slab->stock < slab->capacity;
    if (!stays) qr_slab_unlist(cpu->heap, slab);
    if (slab->keeper != cpu->number) qr_slab_adopt(cpu, slab);
    count += qr_slab_take(slab, to + count, want - count);
    if (!stays && slab->stock) qr_slab_list(cpu->heap, slab);
  }
  qr_add(&cls->stock, -count);
  qr_unlock_class(cls);
  return count;
}

/* A slab that has all its blocks back joins those that are to be retired, unless it is type-stable.
 */
QR_INLINE void qr_slab_dismiss(quarry_t *heap, struct qr_slab *slab, struct qr_slab **retiring) {
  struct qr_class *cls = slab->cls;
  qr_slab_unlist(heap, slab);
  if (cls->type_stable) {
    slab->keeper = QR_NO_KEEPER;
    qr_slab_link(&qr_cache_of(cls)->empty, slab);
  } else {
    slab->next = *retiring, *retiring = slab;
    qr_add(&cls->stock, -(size_t)slab->capacity);
  }
}

/* Gives back blocks from the end of an array, at least one, and says how many are left. A CPU that
 * keeps few slabs keeps them even when they are empty, or blocks that go round between two CPUs
 * would make and retire a slab for every batch. */
QR_OUTLINE size_t qr_stock_give(struct qr_cpu *cpu, struct qr_class *cls,
                                const struct qr_entry *from, size_t count,
                                struct qr_slab **retiring) {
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
    slab->stock += (uint16_t)(before - left);
    if (!slab->back) qr_slab_list(cpu->heap, slab);
    if (slab->stock < capacity ||
        (slab->keeper != QR_NO_KEEPER &&
         qr_magazine_of(cpu->heap, cls, slab->keeper)->kept_count <= QR_MOST_KEPT_EMPTY))
      continue;
    qr_slab_dismiss(cpu->heap, slab, retiring);
    retired++;
  }
  qr_unlock_class(cls);
  return left;
}

/* The same for any class. It needs some CPU's lock. */
QR_INLINE size_t qr_give_back(struct qr_cpu *cpu, struct qr_class *cls, const struct qr_entry *from,
                              size_t count) {
  qr_assert(qr_is_held(&cpu->lock));
  if (cls->number == QR_PAGE_CLASS) return qr_pages_give(&cpu->heap->pool, cls, from, count);
  if (!qr_has_slabs(cls)) return qr_runs_give(&cpu->heap->pool, cls, from, count);
  struct qr_slab *retiring = NULL;
  size_t left = qr_stock_give(cpu, cls, from, count, &retiring);
  if (retiring) qr_slabs_retire(&cpu->heap->pool, retiring);
  return left;
}

#endif
