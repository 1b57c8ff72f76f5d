/* Taking back what CPUs have parked, without their help. The caller holds every CPU's lock. Once
 * the magazines are closed no CPU can allocate, so free memory can only grow: what is not found
 * then was not there. */
#ifndef QR_DRAIN_H
#define QR_DRAIN_H

#include "room.h"
#include "stock.h"

/* A CPU's magazines that may hold something, starting from NULL: those of all classes, or that of
 * only one. */
static struct qr_magazine *qr_next_to_drain(const struct qr_cpu *cpu, const struct qr_class *only,
                                            const struct qr_magazine *magazine) {
  if (!only) return qr_next_with_room(cpu, magazine);
  struct qr_magazine *own = qr_magazine_of(cpu->heap, only, cpu->number);
  bool is_first_call = !magazine;
  return is_first_call && own->capacity ? own : NULL;
}

#define QR_FOR_EACH_MAGAZINE(magazine, cpu, only)                                                  \
  for (struct qr_magazine *magazine = qr_next_to_drain(cpu, only, NULL); magazine;                 \
       magazine = qr_next_to_drain(cpu, only, magazine))

/* True if the CPU could be in the middle of a pop. */
static bool qr_close_cpu(struct qr_cpu *cpu, const struct qr_class *only) {
  bool any_was_open = false;
  QR_FOR_EACH_MAGAZINE (magazine, cpu, only) any_was_open |= qr_close(magazine);
  return any_was_open;
}

/* Closes the magazines of one class, or of all if that is NULL. It fences only if it has to, and
 * only one CPU if that is enough. */
QR_COLD void qr_close_all(quarry_t *heap, const struct qr_class *only) {
  unsigned self = QR_PROTOCOL == QR_BY_FENCE ? quarry_port_cpu() : 0;
  unsigned others = 0;
  unsigned target = 0;
  for (unsigned i = 0; i < heap->config.cpus; i++) {
    bool may_be_popping = qr_close_cpu(&heap->cpus[i], only);
    if (!may_be_popping || i == self) continue;
    target = others ? QUARRY_EVERY_CPU : i;
    others++;
  }
#if QR_PROTOCOL == QR_BY_FENCE
  if (!others) return;
  qr_full_barrier();
  quarry_port_fence(target);
  qr_full_barrier();
#else
  (void)target;
#endif
}

/* Empties a closed magazine, and leaves it with no depth. The entries stay where they are, marked
 * as stolen, since the owner may be pushing one more on top of them. */
static void qr_steal(struct qr_cpu *cpu, struct qr_magazine *magazine) {
  qr_assert(qr_is_held(&cpu->lock) && magazine->floor == QR_CLOSED);
  if (qr_depth(magazine)) qr_set_depth(magazine, 0);
  size_t count = qr_stack_end(magazine) - magazine->stolen;
  size_t out_count = qr_outbox_end(magazine) - magazine->out_stolen;
  if (!count && !out_count) return;
  qr_return_all(cpu->heap, magazine->cls, qr_stack(magazine) + magazine->stolen, count);
  qr_return_all(cpu->heap, magazine->cls, qr_outbox(magazine) + magazine->out_stolen, out_count);
  magazine->stolen += (uint16_t)count;
  magazine->out_stolen += (uint8_t)out_count;
  qr_add(&cpu->steals, 1);
}

static void qr_unkeep_slabs(quarry_t *heap, struct qr_magazine *magazine) {
  if (!magazine->kept) return; /* with every CPU's lock, no one else has a class's */
  int effort = QR_ANY_EFFORT;
  qr_lock_class(heap, magazine->cls);
  while (magazine->kept) qr_slab_unkeep(heap, magazine->kept, &effort);
  qr_unlock_class(magazine->cls);
}

/* Takes back the blocks and the slabs that CPUs hold of one class, or of all. */
QR_COLD void qr_drain(quarry_t *heap, const struct qr_class *only) {
  struct qr_cpu *end = heap->cpus + heap->config.cpus;
  qr_close_all(heap, only);
  for (struct qr_cpu *cpu = heap->cpus; cpu < end; cpu++) {
    /* With its old share, a CPU that sleeps would be given slabs to keep again. */
    if (!only) qr_set_share(cpu, 0);
    QR_FOR_EACH_MAGAZINE (magazine, cpu, only) qr_steal(cpu, magazine);
  }
  /* The slabs come second, since stolen blocks may have given any CPU more to keep. */
  for (struct qr_cpu *cpu = heap->cpus; cpu < end; cpu++)
    QR_FOR_EACH_MAGAZINE (magazine, cpu, only) qr_unkeep_slabs(heap, magazine);
}

/* The pages that a class has, or if that is NULL, all that have left the pool. */
static size_t qr_pages_in_use(quarry_t *heap, const struct qr_class *only) {
  qr_lock_pool(&heap->pool);
  size_t pages = only ? only->pages : heap->pool.pages - heap->pool.free_pages;
  qr_unlock_pool(&heap->pool);
  return pages;
}

/* A drain that takes the locks itself, with interrupts masked. Says how many pages came back. */
QR_COLD size_t qr_stop_and_drain(quarry_t *heap, const struct qr_class *only) {
  qr_lock_all(heap);
  size_t before = qr_pages_in_use(heap, only);
  qr_drain(heap, only);
  size_t after = qr_pages_in_use(heap, only);
  qr_unlock_all(heap);
  return before - after;
}

#endif
