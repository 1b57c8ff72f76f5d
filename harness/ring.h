/* The two ends of a ring through which one CPU hands blocks to another. The caller keeps the slots,
 * whose number is a power of two. Freestanding, and no call waits. A zeroed ring is empty. */
#ifndef HARNESS_RING_H
#define HARNESS_RING_H

#include <stdbool.h>
#include <stddef.h>

/* Each side reads the other's count only when its last look no longer lets it go on. */
struct ring {
  _Alignas(128) size_t produced;
  size_t consumed_seen;
  _Alignas(128) size_t consumed;
  size_t produced_seen;
};

/* The producer: if there is room for `count`, fill the slots from ring_back, then ring_produce. */
static inline bool ring_has_room(struct ring *ring, size_t slots, size_t count) {
  if (ring->produced + count - ring->consumed_seen > slots)
    ring->consumed_seen = __atomic_load_n(&ring->consumed, __ATOMIC_ACQUIRE);
  return ring->produced + count - ring->consumed_seen <= slots;
}

static inline size_t ring_back(const struct ring *ring, size_t slots) {
  return ring->produced & (slots - 1);
}

static inline void ring_produce(struct ring *ring, size_t count) {
  __atomic_store_n(&ring->produced, ring->produced + count, __ATOMIC_RELEASE);
}

/* The consumer: if it holds `count`, empty the slots from ring_front, then ring_consume. */
static inline bool ring_holds(struct ring *ring, size_t count) {
  if (ring->produced_seen - ring->consumed < count)
    ring->produced_seen = __atomic_load_n(&ring->produced, __ATOMIC_ACQUIRE);
  return ring->produced_seen - ring->consumed >= count;
}

static inline size_t ring_front(const struct ring *ring, size_t slots) {
  return ring->consumed & (slots - 1);
}

static inline void ring_consume(struct ring *ring, size_t count) {
  __atomic_store_n(&ring->consumed, ring->consumed + count, __ATOMIC_RELEASE);
}

#endif
