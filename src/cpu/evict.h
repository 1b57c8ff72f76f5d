/* Eviction: a CPU whose quota is used up takes the room of a magazine that it no longer uses, or
 * half of a room that is larger than the one that is lacking. So busy magazines that do not all fit
 * end up with about equal rooms. It looks at one magazine at a time, as a clock's hand does. */
#ifndef QR_EVICT_H
#define QR_EVICT_H

#include "depth.h"

/* Lowers a magazine's depth, and flushes it. Says what effort is left. */
QR_COLD int qr_squeeze(struct qr_cpu *cpu, struct qr_magazine *magazine, size_t depth) {
  int effort = QR_EFFORT;
  qr_magazine_tidy(magazine);
  qr_magazine_open(magazine, depth);
  qr_flush_stack(cpu, magazine, &effort);
  if (effort > 0) qr_flush_outbox(cpu, magazine, &effort);
  return effort;
}

/* Works towards taking half of a magazine's room away. A deep one takes several calls. */
static void qr_evict_half(struct qr_cpu *cpu, struct qr_magazine *magazine) {
  size_t half = magazine->capacity / 2;
  size_t depth = qr_min(qr_depth(magazine), half);
  qr_squeeze(cpu, magazine, depth);
  if (qr_stack_count(magazine) > half || qr_outbox_end(magazine)) return;
  qr_room_halve(cpu, magazine);
  qr_magazine_open(magazine, depth);
}

/* The same for all of it. */
static void qr_evict(struct qr_cpu *cpu, struct qr_magazine *magazine) {
  int effort = qr_squeeze(cpu, magazine, 0);
  if (qr_parked(magazine)) return;

  /* Other CPUs add to its kept slabs for as long as it has a room, so both end under one lock. */
  qr_lock_class(cpu->heap, magazine->cls);
  while (magazine->kept && effort > 0) qr_slab_unkeep(cpu->heap, magazine->kept, &effort);
  if (!magazine->kept) qr_room_vacate(cpu, magazine);
  qr_unlock_class(magazine->cls);
}

/* After a call whose magazine could not get the room that it wanted. It comes last, and takes the
 * CPU's lock anew, so that interrupts are not masked for both. */
QR_COLD void qr_evict_oldest(quarry_t *heap) {
  uintptr_t irq = quarry_port_irq_save();
  struct qr_cpu *cpu = qr_own_cpu(heap);
  qr_lock_cpu(cpu);
  struct qr_magazine *oldest = qr_next_with_room(cpu, NULL);
  if (oldest && cpu->lacking) {
    struct qr_room *room = qr_room_of(oldest);
    bool is_stale = cpu->misses - room->last_miss >= QR_STALE_MISSES;
    if (is_stale) {
      qr_evict(cpu, oldest);
      cpu->misses_to_wait = 0;
    } else if (oldest->capacity > cpu->lacking) {
      qr_evict_half(cpu, oldest);
      cpu->misses_to_wait = 0;
    } else {
      qr_list_turn(&cpu->rooms);
    }
  }
  cpu->lacking = 0;
  qr_unlock_cpu(cpu);
  quarry_port_irq_restore(irq);
}

#endif
