/* The slow path of an allocation, as far as it needs no hook: one attempt at any request. */
#ifndef QR_TAKE_H
#define QR_TAKE_H

#include "depth.h"
#include "drain.h"
#include "empty_slabs.h"
#include "evict.h"

/* A request in the core's terms. It is for a block of a class, a cache's record, or else a run. */
struct qr_need {
  struct qr_class *cls;
  size_t record_bytes, arena_bytes; /* as qr_record_take has them */
  struct qr_want want; /* the run itself, or the least that would make a slab or an arena */
  size_t block_align;  /* in bytes */
  bool is_urgent;

  bool drains; /* the next attempt stops every CPU, and takes back what they have parked */

  /* What the last attempt has found out. */
  bool is_raw;          /* the object that it got has yet to be constructed */
  bool drain_found_all; /* it drained, and left no slab to reap, so another drain is no use */
};

/* What a block of this size must be aligned to. */
QR_INLINE size_t qr_alignment(size_t size, size_t align) {
  enum { MALLOC_ALIGN = 16 };
  if (qr_is_power_of_two(size)) return qr_max(qr_min(size, QR_MOST_SELF_ALIGN), align);
  if (size < MALLOC_ALIGN) return qr_max((size_t)1 << qr_highest_bit(size), align);
  return qr_max(MALLOC_ALIGN, align);
}

static uintptr_t qr_limit_for(uintptr_t below) { return below ? qr_page_of(below) : QR_NO_LIMIT; }

/* ---- Making a need: first its terms, and then one of the three kinds ---- */

static void qr_need_init(quarry_t *heap, struct qr_need *need, unsigned flags) {
  need->cls = NULL;
  need->record_bytes = need->arena_bytes = 0;
  need->block_align = 0;
  need->is_urgent = flags & QUARRY_URGENT;
  need->drains = need->is_raw = need->drain_found_all = false;
  qr_want_init(&need->want, need->is_urgent ? 0 : heap->pool.reserve);
  if (!(flags & QUARRY_TRY)) need->want.low_water = qr_pages_for(heap->config.low_water);
}

/* For a size above 0, and an align that is a power of two or 0. */
QR_OUTLINE void qr_need_block(quarry_t *heap, struct qr_need *need, size_t size, size_t align,
                              uintptr_t below) {
  struct qr_want *want = &need->want;
  qr_assert(size && qr_is_power_of_two(align));
  need->block_align = qr_alignment(size, align);
  want->pages = want->block_pages = qr_pages_for(size);
  want->align = qr_pages_for(need->block_align);
  want->limit = qr_limit_for(below);

  /* A class's blocks lie anywhere, and are aligned only as well as their size asks. */
  if (below || want->pages > QR_SHORT_PAGES) return;
  struct qr_class *runs = &heap->classes[qr_class_for_pages(want->pages)];
  if (want->align > (size_t)1 << runs->align_shift) return;
  need->cls = want->pages > 1 ? runs : qr_class_for(heap, qr_round_up(size, need->block_align));
}

static void qr_need_object(quarry_cache_t *cache, struct qr_need *need) {
  need->cls = &cache->cls;
  need->want.pages = qr_pages_for(cache->cls.stride);
  need->want.block_pages = cache->size / QR_PAGE;
  need->want.align = (size_t)1 << cache->cls.align_shift;
  need->want.limit = qr_limit_for(cache->below);
}

static void qr_need_record(struct qr_need *need, size_t bytes, size_t arena_bytes) {
  need->record_bytes = bytes;
  need->arena_bytes = qr_max(arena_bytes, bytes);
  need->want.pages = qr_arena_pages_for(bytes);
}

/* ---- Meeting it. The caller holds its CPU's lock. ---- */

/* Gets up to a batch of free blocks from the slabs or the pool, and says how many. */
static size_t qr_fetch(struct qr_cpu *cpu, struct qr_magazine *magazine, const struct qr_need *need,
                       struct qr_entry *to) {
  struct qr_pool *pool = &cpu->heap->pool;
  size_t batch = qr_batch(magazine);
  if (!qr_has_slabs(magazine->cls))
    return qr_fetch_runs(pool, magazine->cls, &need->want, to, batch);

  /* While the reserve is low, ordinary requests get nothing. Otherwise they would use up each slab
   * that an urgent one carves from it. */
  if (!need->is_urgent && qr_pool_is_starved(pool)) return 0;
  size_t count = qr_take_stock(cpu, magazine, to, batch);
  if (count) return count;
  struct qr_slab *slab =
      qr_slab_make(pool, magazine->cls, &need->want, qr_next_slab_pages(cpu, magazine));
  return slab ? qr_take_from_new_slab(cpu, magazine, slab, to, batch) : 0;
}

/* Finds a free block of a need's class, and leaves the rest of its batch in the magazine. Returns
 * the block's entry, or NULL. A magazine with no room has a batch of 1, which goes into *single. */
static const struct qr_entry *qr_refill(struct qr_cpu *cpu, const struct qr_need *need,
                                        struct qr_entry *single) {
  struct qr_magazine *magazine = qr_magazine_of(cpu->heap, need->cls, cpu->number);
  /* The stack may have blocks after all: a hook has freed some, or the fast path was not tried. */
  if (!qr_can_pop(magazine)) qr_note_miss(cpu, magazine);
  qr_assert(magazine->capacity || qr_batch(magazine) == 1);
  struct qr_entry *stack = magazine->capacity ? qr_stack(magazine) : single;
  size_t count = qr_stack_count(magazine);
  if (!count) {
    count = qr_fetch(cpu, magazine, need, stack);
    if (count) qr_add(&cpu->refills, 1);
  }
  if (count) {
    qr_set_stack_count(magazine, count - 1);
    return &stack[count - 1];
  }

  /* Last, the outbox. Its blocks have their marks in another CPU's cache lines. */
  count = qr_outbox_end(magazine);
  if (!count) return NULL;
  qr_set_outbox_count(magazine, count - 1);
  return &qr_outbox(magazine)[count - 1];
}

/* Takes a run that will go straight back to the pool, and fills in its entry. False if there is
 * none. */
static bool qr_take_lone_run(struct qr_pool *pool, const struct qr_want *want,
                             struct qr_entry *entry) {
  qr_lock_pool(pool);
  struct qr_place place = qr_pool_take_run(pool, want, want->pages, QR_KIND_RUN);
  qr_unlock_pool(pool);
  if (!place.span) return false;
  entry->block = qr_address_of(place.unit);
  entry->mark = &qr_descriptor_in(place.span, place.unit)->mark;
  return true;
}

QR_COLD void *qr_take_record(struct qr_pool *pool, const struct qr_need *need) {
  qr_lock_pool(pool);
  void *record =
      qr_record_take(pool, QR_CACHE_ARENA, need->record_bytes, need->arena_bytes, &need->want);
  qr_unlock_pool(pool);
  return record;
}

QR_OUTLINE void *qr_take_on(struct qr_cpu *cpu, struct qr_need *need) {
  struct qr_pool *pool = &cpu->heap->pool;
  qr_assert(qr_is_held(&cpu->lock));
  if (need->record_bytes) return qr_take_record(pool, need);
  struct qr_entry single;
  const struct qr_entry *entry = need->cls ? qr_refill(cpu, need, &single) : NULL;
  /* The class of 4 pages is aligned to 4 pages, but a request for 13 KB need not be. So if a class
   * of short runs has nothing, any run of that length will do. */
  if (!entry && (!need->cls || need->cls->number > QR_PAGE_CLASS)) {
    if (qr_take_lone_run(pool, &need->want, &single)) entry = &single;
  }
  if (!entry) return NULL;
  need->is_raw = qr_load(entry->mark, QR_RELAXED) == QR_RAW;
  return qr_hand_out(entry, qr_live_mark(cpu->number));
}

/* ---- One attempt ---- */

/* Takes the locks for an attempt, with interrupts masked: the caller's CPU's, or for one that
 * drains, every CPU's. Nothing is parked then, and no CPU can allocate until they are released. */
QR_INLINE void qr_attempt_lock(struct qr_cpu *cpu, const struct qr_need *need) {
  if (!need->drains) {
    qr_lock_cpu(cpu);
    return;
  }
  qr_lock_all(cpu->heap);
  qr_drain(cpu->heap, NULL);
}

static void qr_attempt_unlock(struct qr_cpu *cpu, const struct qr_need *need) {
  if (need->drains)
    qr_unlock_all(cpu->heap);
  else
    qr_unlock_cpu(cpu);
}

/* A live block or a record, or NULL. It uses this CPU's magazine, the slabs and the pool. */
static void *qr_take(quarry_t *heap, struct qr_need *need) {
  uintptr_t irq = quarry_port_irq_save();
  struct qr_cpu *cpu = qr_own_cpu(heap);
  qr_attempt_lock(cpu, need);
  void *block = qr_take_on(cpu, need);
  /* Once the locks are released, others could take each empty slab before this request does. */
  quarry_cache_t *next = need->drains ? heap->reapable : NULL;
  while (!block && next && qr_retire_any_at_once(heap, &next)) block = qr_take_on(cpu, need);
  /* A drain may have emptied slabs that have a destructor, which only api/reap.h can run. */
  need->drain_found_all = need->drains && !qr_load(&heap->reapable, QR_RELAXED);
  bool lacks_room = cpu->lacking != 0;
  qr_attempt_unlock(cpu, need);
  quarry_port_irq_restore(irq);
  if (lacks_room) qr_evict_step(heap);
  return block;
}

#endif
