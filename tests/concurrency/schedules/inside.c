#include "inside.h"

#pragma GCC diagnostic ignored "-Wunused-function"
#include "cpu/room.h"

static struct qr_magazine *magazine_of(struct kind kind, unsigned cpu) {
  const struct qr_class *cls = kind.cache ? &kind.cache->cls : qr_class_for(host_heap, kind.size);
  return qr_magazine_of(host_heap, cls, cpu);
}

void inside_give_credit(unsigned cpu, size_t pages) {
  host_heap->pool.host_lends = true;
  host_heap->cpus[cpu % host_heap->config.cpus].credit = pages * QR_MISSES_FOR_A_PAGE;
}

static struct qr_room *make_oldest(struct kind kind, struct qr_cpu *owner) {
  require(inside_capacity(kind, owner->number));
  struct qr_room *room = qr_room_of(magazine_of(kind, owner->number));
  qr_link_remove(&room->link);
  qr_link_append(owner->rooms.next, &room->link); /* before the first */
  return room;
}

void inside_make_stale(struct kind kind, unsigned cpu) {
  struct qr_cpu *owner = &host_heap->cpus[cpu];
  make_oldest(kind, owner)->last_miss = owner->misses - QR_STALE_MISSES;
  owner->misses_to_wait = 0;
}

void inside_crowd(struct kind kind, unsigned cpu) {
  struct qr_cpu *owner = &host_heap->cpus[cpu];
  make_oldest(kind, owner);
  owner->lacking = QR_LEAST_CAPACITY;
}

size_t inside_capacity(struct kind kind, unsigned cpu) { return magazine_of(kind, cpu)->capacity; }

size_t inside_kept_slabs(struct kind kind, unsigned cpu) {
  return magazine_of(kind, cpu)->kept_count;
}

static const struct qr_slab *slab_of(const struct block *block) {
  return qr_slab_of(qr_descriptor_at(&host_heap->pool, (uintptr_t)block->base)->link);
}

bool inside_slab_has(const struct block *block, const void *address) {
  return (uintptr_t)address - slab_of(block)->base < slab_of(block)->pages * PAGE;
}

size_t inside_holes(const struct block *block) { return qr_count_bits(slab_of(block)->holes); }

bool inside_has_table(const void *address) {
  return qr_table_at(&host_heap->pool.index, QR_LOWER, qr_page_of((uintptr_t)address));
}

bool inside_is_in_main_region(const void *address) {
  return qr_hands_out(qr_main_region(&host_heap->pool), qr_page_of((uintptr_t)address));
}
