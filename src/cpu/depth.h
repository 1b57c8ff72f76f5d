/* What an owner does when it misses, because a magazine is empty or full. It holds its CPU's lock.
 *
 * One rule sets the depth: a miss doubles it, up to a cap. The cap is a small part of the CPU's
 * share of the free memory, so a roomy heap has deep magazines, and a full one parks nothing. A
 * batch, the number of blocks that move at a time, is half the depth. */
#ifndef QR_DEPTH_H
#define QR_DEPTH_H

#include "room.h"
#include "stock.h"

static size_t qr_depth_cap(const struct qr_cpu *cpu, struct qr_class *cls) {
  struct qr_pool *pool = &cpu->heap->pool;
  if (qr_pool_is_starved(pool)) return 0; /* what is left is for the next urgent request */
  /* Blocks in stock are free memory too, as far as this class is concerned. */
  size_t in_stock = qr_load(&cls->stock, QR_RELAXED) * cls->stride / QR_PAGE / pool->cpus;
  uint32_t share = (uint32_t)qr_min(qr_share(cpu) + in_stock, QR_AMPLE_PAGES) * QR_PAGE;
  uint32_t bytes = qr_has_slabs(cls) ? share / QR_BLOCK_SHARE : share / QR_RUN_SHARE;
  return qr_min(bytes / cls->stride, QR_MOST_DEPTH);
}

static size_t qr_batch(const struct qr_magazine *magazine) {
  return qr_max(qr_min(qr_depth(magazine) / 2, QR_MOST_BATCH), 1);
}

/* ---- Flushes, of a tidy magazine. Each stops when the effort is spent. ---- */

/* Gives back a batch of what lies above half the depth. */
static void qr_flush_stack(struct qr_cpu *cpu, struct qr_magazine *magazine, int *effort) {
  size_t count = qr_stack_count(magazine);
  size_t batch = qr_min(qr_excess(count, qr_depth(magazine) / 2), QR_MOST_BATCH);
  if (!batch) return;
  const struct qr_entry *from = qr_stack(magazine) + count - batch;
  size_t left = qr_return_blocks(cpu->heap, magazine->cls, from, batch, effort);
  qr_set_stack_count(magazine, count - batch + left);
}

static void qr_flush_outbox(struct qr_cpu *cpu, struct qr_magazine *magazine, int *effort) {
  size_t count = qr_outbox_end(magazine);
  if (!count) return;
  size_t left = qr_return_blocks(cpu->heap, magazine->cls, qr_outbox(magazine), count, effort);
  qr_add(&cpu->remote_frees, count - left);
  qr_set_outbox_count(magazine, left);
}

/* ---- Eviction ---- */

/* Works towards taking a magazine's room away. A deep one takes several calls. */
QR_COLD void qr_evict(struct qr_cpu *cpu, struct qr_magazine *magazine, int *effort) {
  qr_magazine_tidy(magazine);
  qr_magazine_open(magazine, 0);
  qr_flush_stack(cpu, magazine, effort);
  if (*effort > 0) qr_flush_outbox(cpu, magazine, effort);
  if (qr_parked(magazine)) return;

  /* Other CPUs add to its kept slabs for as long as it has room, so both end under one lock. */
  qr_lock_class(cpu->heap, magazine->cls);
  while (magazine->kept && *effort > 0) qr_slab_share(cpu->heap, magazine->kept, effort);
  if (!magazine->kept) qr_room_vacate(cpu, magazine);
  qr_unlock_class(magazine->cls);
}

/* For a CPU whose quota is used up. It looks at one magazine for each miss, as a clock's hand does,
 * and evicts it if it has long been idle. */
static void qr_reclaim_room(struct qr_cpu *cpu, int *effort) {
  struct qr_magazine *oldest = qr_next_with_room(cpu, NULL);
  if (!oldest) return;
  struct qr_room *room = qr_room_of(oldest);
  if (cpu->misses - room->last_miss >= QR_IDLE_MISSES) {
    qr_evict(cpu, oldest, effort);
  } else {
    qr_link_remove(&room->link);
    qr_link_append(&cpu->rooms, &room->link);
  }
}

/* ---- The rule ---- */

/* Rooms come in powers of two, so that a cap that creeps up does not move the entries each time. */
static size_t qr_capacity_for(size_t depth) {
  size_t capacity = QR_LEAST_DEPTH;
  while (capacity < depth) capacity *= 2;
  return capacity;
}

/* Leaves a magazine that has missed tidy, and with its new depth. */
static void qr_note_miss(struct qr_cpu *cpu, struct qr_magazine *magazine, int *effort) {
  qr_assert(qr_is_held(&cpu->lock));
  qr_update_share(cpu);
  size_t doubled = qr_max(2 * qr_depth(magazine), QR_LEAST_DEPTH);
  size_t depth = qr_min(doubled, qr_depth_cap(cpu, magazine->cls));
  qr_magazine_tidy(magazine);
  bool has_space =
      depth <= magazine->capacity || qr_room_enlarge(cpu, magazine, qr_capacity_for(depth));
  qr_magazine_open(magazine, qr_min(depth, magazine->capacity));

  cpu->misses++;
  if (magazine->capacity) qr_room_of(magazine)->last_miss = cpu->misses;
  if (!has_space) qr_reclaim_room(cpu, effort);
}

#endif
