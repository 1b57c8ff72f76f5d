/* Eviction: a CPU whose quota is used up takes the room of a magazine that it no longer uses, or
 * a room that is larger than the one that it has failed to get. So busy magazines that do not all
 * fit end up with about equal rooms. It looks at one magazine at a time, as a clock's hand does.
 *
 * A room goes whole. To cut rooms down would leave many short gaps, and no space for a deep one. */
#ifndef QR_EVICT_H
#define QR_EVICT_H

#include "depth.h"

/* Works towards taking a magazine's room away. A deep one takes several calls. */
static void qr_evict(struct qr_cpu *cpu, struct qr_magazine *magazine) {
  int effort = QR_EFFORT;
  qr_magazine_tidy(magazine);
  qr_magazine_open(magazine, 0);
  qr_flush_stack(cpu, magazine, &effort);
  if (effort > 0) qr_flush_outbox(cpu, magazine, &effort);
  if (qr_parked(magazine)) return;

  /* Other CPUs add to its kept slabs for as long as it has a room, so both end under one lock. */
  qr_lock_class(cpu->heap, magazine->cls);
  while (magazine->kept && effort > 0) qr_slab_unkeep(cpu->heap, magazine->kept, &effort);
  if (!magazine->kept) qr_room_vacate(cpu, magazine);
  qr_unlock_class(magazine->cls);
}

/* After a call whose magazine could not get the room that it wanted. It comes last, and takes the
 * CPU's lock anew, so that interrupts are not masked for both. */
QR_COLD void qr_evict_step(quarry_t *heap) {
  uintptr_t irq = quarry_port_irq_save();
  struct qr_cpu *cpu = qr_own_cpu(heap);
  qr_lock_cpu(cpu);
  struct qr_magazine *oldest = qr_next_with_room(cpu, NULL);
  if (oldest && cpu->lacking) {
    struct qr_room *room = qr_room_of(oldest);
    bool is_stale = cpu->misses - room->last_miss >= QR_STALE_MISSES;
    if (is_stale || oldest->capacity > cpu->lacking) {
      qr_evict(cpu, oldest);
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
