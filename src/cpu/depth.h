/* What an owner does when it misses, because a magazine is empty or full. It holds its CPU's lock.
 *
 * One rule sets the depth: a miss doubles it, up to a cap. The cap is a small part of the CPU's
 * share of the free memory, so a roomy heap has deep magazines, and a full one parks nothing. A
 * batch, the number of blocks that move at a time, is about half the depth. */
#ifndef QR_DEPTH_H
#define QR_DEPTH_H

#include "room.h"
#include "stock.h"

/* The most blocks of a class that a CPU may park now. */
static size_t qr_depth_cap(const struct qr_cpu *cpu, struct qr_class *cls) {
  struct qr_pool *pool = &cpu->heap->pool;
  if (qr_pool_is_starved(pool)) return 0; /* what is left is for the next urgent request */
  /* Blocks in stock are free memory too, as far as this class is concerned. */
  size_t stock_pages = qr_load(&cls->stock, QR_RELAXED) * cls->stride / QR_PAGE;
  size_t pages = qr_min(qr_share(cpu) + stock_pages / pool->cpus, QR_AMPLE_PAGES);
  size_t bytes = pages * QR_PAGE;
  size_t stack_bytes = qr_has_slabs(cls) ? bytes / QR_BLOCK_DIVISOR : bytes / QR_RUN_DIVISOR;
  return qr_min(stack_bytes / cls->stride, QR_MOST_DEPTH);
}

/* How many blocks a refill fetches. Below QR_MOST_BATCH it is odd, so that a refill and a flush
 * move different numbers. If they were equal, a burst could fetch and flush the same batch for
 * ever. */
static size_t qr_batch(const struct qr_magazine *magazine) {
  return qr_min(qr_depth(magazine) / 2 | 1, QR_MOST_BATCH);
}

/* ---- Flushes, of a magazine with no stolen entries. Each stops when the effort is spent. ---- */

/* Gives back a batch of what lies above half the depth. */
static void qr_flush_stack(struct qr_cpu *cpu, struct qr_magazine *magazine, int *effort) {
  size_t count = qr_stack_count(magazine);
  size_t batch = qr_min(qr_sub_or_zero(count, qr_depth(magazine) / 2), QR_MOST_BATCH);
  if (!batch) return;
  const struct qr_entry *from = qr_stack(magazine) + count - batch;
  size_t left = qr_return_blocks(cpu->heap, magazine->cls, from, batch, effort);
  qr_set_stack_count(magazine, count - batch + left);
}

static void qr_flush_outbox(struct qr_cpu *cpu, struct qr_magazine *magazine, int *effort) {
  qr_assert(!magazine->out_stolen);
  size_t count = qr_outbox_end(magazine);
  if (!count) return;
  size_t left = qr_return_blocks(cpu->heap, magazine->cls, qr_outbox(magazine), count, effort);
  qr_add(&cpu->remote_frees, count - left);
  qr_set_outbox_count(magazine, left);
}

/* ---- The rule ---- */

_Static_assert(!(QR_MOST_DEPTH & (QR_MOST_DEPTH - 1)), "the deepest stack fills its room");

/* Rooms come in powers of two, so that a cap that creeps up does not move the entries each time. */
static size_t qr_capacity_for(size_t depth) {
  size_t capacity = QR_LEAST_CAPACITY;
  while (capacity < depth) capacity *= 2;
  return capacity;
}

/* Moves a magazine to a larger room. If that fails, it sets cpu->lacking, so that the call ends
 * with an eviction. It then skips a few misses before it tries again, unless the magazine has no
 * room at all. */
static void qr_seek_room(struct qr_cpu *cpu, struct qr_magazine *magazine, size_t capacity) {
  if (magazine->capacity && cpu->misses_to_wait) {
    cpu->misses_to_wait--;
    return;
  }
  qr_room_enlarge(cpu, magazine, capacity);
  if (magazine->capacity == capacity || !cpu->quota_used) return;
  cpu->lacking = (uint16_t)capacity;
  cpu->misses_to_wait = QR_MISSES_TO_WAIT;
}

/* Leaves a magazine that has missed tidy, and with its new depth as far as its room allows. */
QR_OUTLINE void qr_note_miss(struct qr_cpu *cpu, struct qr_magazine *magazine) {
  qr_assert(qr_is_held(&cpu->lock));
  qr_update_share(cpu);
  size_t doubled = qr_max(2 * qr_depth(magazine), QR_LEAST_DEPTH);
  size_t depth = qr_min(doubled, qr_depth_cap(cpu, magazine->cls));
  qr_magazine_tidy(magazine);
  if (depth > magazine->capacity) qr_seek_room(cpu, magazine, qr_capacity_for(depth));
  qr_magazine_open(magazine, qr_min(depth, magazine->capacity));

  cpu->misses++;
  if (magazine->capacity) qr_room_of(magazine)->last_miss = cpu->misses;
}

#endif
