/* A magazine's room is the record that its entries lie in. Size classes and object caches get
 * theirs in the same way, from arenas that never were in the pool. So no magazine pins a page.
 *
 * Each CPU has a bounded quota: half of those arenas, up to QR_COMMON_QUOTA, goes to whichever CPU
 * asks first, and the rest is divided equally. A CPU lists the rooms that it has, and a drain
 * visits only those. A thief cannot take a room away, since a push may be under way; the owner
 * does, when it needs the space.
 *
 * Everything here needs the CPU's lock. */
#ifndef QR_ROOM_H
#define QR_ROOM_H

#include "locks.h"

/* A room's header. The entries follow it. */
struct qr_room {
  struct qr_link link;
  struct qr_magazine *magazine;
  uint32_t last_miss; /* the CPU's count of misses when this magazine last had one */

  /* A pop near the bottom of the stack prefetches whatever a word of this header points at. That is
   * harmless, even while a cache's end changes the link from another CPU. */
  _Alignas(QR_ENTRY) struct qr_entry padding[QR_PREFETCH_DISTANCE - 2];
};
_Static_assert(sizeof(struct qr_room) >= (size_t)QR_PREFETCH_DISTANCE * QR_ENTRY,
               "a pop stays inside");

/* The smallest room's size, for a stack and an outbox of half that. Every other is a multiple, so
 * no gap between rooms is too short to use.
 */
enum { QR_ROOM_UNIT = sizeof(struct qr_room) + (size_t)QR_LEAST_CAPACITY * 3 / 2 * QR_ENTRY };
_Static_assert(QR_ROOM_UNIT % QR_LINE == 0 && !(QR_ROOM_UNIT & (QR_ROOM_UNIT - 1)), "it rounds");

static size_t qr_room_size(size_t capacity) {
  qr_assert(capacity);
  size_t entries = capacity + qr_outbox_size(capacity);
  return qr_round_up(sizeof(struct qr_room) + entries * QR_ENTRY, QR_ROOM_UNIT);
}

static struct qr_room *qr_room_of(const struct qr_magazine *magazine) {
  qr_assert(magazine->capacity);
  return (struct qr_room *)magazine->bottom - 1;
}

/* A CPU's magazines that have a room, starting from NULL. */
static struct qr_magazine *qr_next_with_room(const struct qr_cpu *cpu,
                                             const struct qr_magazine *magazine) {
  const struct qr_link *link = magazine ? qr_room_of(magazine)->link.next : cpu->rooms.next;
  return link == &cpu->rooms ? NULL : qr_container_of(link, struct qr_room, link)->magazine;
}

/* ---- The quota ---- */

static size_t qr_common_quota(struct qr_pool *pool) {
  return qr_min(qr_load(&pool->all_quota, QR_RELAXED) / 2, QR_COMMON_QUOTA);
}

/* How much of the common part a CPU needs if it is to have so many bytes in all. */
static size_t qr_common_quota_needed(struct qr_pool *pool, size_t bytes) {
  size_t divided = qr_sub_or_zero(qr_load(&pool->all_quota, QR_RELAXED), qr_common_quota(pool));
  return qr_sub_or_zero(bytes, divided / pool->cpus);
}

/* It is exact under the pool's lock, and a good guess without. */
static bool qr_is_within_quota(struct qr_cpu *cpu, size_t bytes) {
  struct qr_pool *pool = &cpu->heap->pool;
  size_t others = qr_load(&pool->common_quota_used, QR_RELAXED) - cpu->common_quota_used;
  return qr_common_quota_needed(pool, bytes) <= qr_sub_or_zero(qr_common_quota(pool), others);
}

static void qr_set_quota_used(struct qr_cpu *cpu, size_t bytes) {
  struct qr_pool *pool = &cpu->heap->pool;
  qr_assert(qr_is_held(&pool->lock));
  qr_subtract(&pool->common_quota_used, cpu->common_quota_used);
  cpu->quota_used = bytes;
  cpu->common_quota_used = qr_common_quota_needed(pool, bytes);
  qr_add(&pool->common_quota_used, cpu->common_quota_used);
}

/* ---- Changing rooms ---- */

QR_COLD void qr_room_free(struct qr_cpu *cpu, struct qr_room *room, size_t capacity) {
  struct qr_set *arenas = &cpu->heap->pool.sets[QR_ROOM_ARENA];
  size_t bytes = qr_room_size(capacity);
  qr_link_remove(&room->link);
  qr_arena_give(arenas, qr_set_holding(arenas, (uintptr_t)room), room, bytes);
  qr_set_quota_used(cpu, cpu->quota_used - bytes);
}

/* For the owner: moves a magazine to a larger room, if one can be had. The quota must hold both
 * rooms. So a magazine that has been evicted cannot grow all the way back, and leaves the rest to
 * others. */
QR_COLD void qr_room_enlarge(struct qr_cpu *cpu, struct qr_magazine *magazine, size_t capacity) {
  struct qr_pool *pool = &cpu->heap->pool;
  size_t old_capacity = magazine->capacity;
  size_t used = cpu->quota_used + qr_room_size(capacity);
  qr_assert(capacity > old_capacity);
  if (!qr_is_within_quota(cpu, used)) return; /* spares the lock */

  qr_lock_pool(pool);
  struct qr_room *room = NULL;
  if (qr_is_within_quota(cpu, used))
    room = qr_set_take(&pool->sets[QR_ROOM_ARENA], qr_room_size(capacity));
  if (room) {
    struct qr_room *old = old_capacity ? qr_room_of(magazine) : NULL;
    room->magazine = magazine;
    qr_link_append(&cpu->rooms, &room->link);
    qr_set_quota_used(cpu, used);
    qr_magazine_move(magazine, (uintptr_t)(room + 1), capacity);
    if (old) qr_room_free(cpu, old, old_capacity);
  }
  qr_unlock_pool(pool);
}

/* Takes the room from a magazine that holds nothing, and that no push can be on its way to. It
 * needs the class's lock too: see qr_can_keep. */
QR_COLD void qr_room_vacate(struct qr_cpu *cpu, struct qr_magazine *magazine) {
  qr_assert(!qr_parked(magazine) && !magazine->kept && qr_is_held(&magazine->cls->lock));
  struct qr_room *room = qr_room_of(magazine);
  size_t capacity = magazine->capacity;
  qr_magazine_move(magazine, qr_no_room(magazine), 0);
  qr_lock_pool(&cpu->heap->pool);
  qr_room_free(cpu, room, capacity);
  qr_unlock_pool(&cpu->heap->pool);
}

#endif
