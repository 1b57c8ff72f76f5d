/* A call into a checked build, from locking the gate to unlocking it, and the work that it does in
 * slices. */
#ifndef QR_CALL_H
#define QR_CALL_H

#include "../inspect/fault.h"
#include "quarantine.h"

struct qr_call {
  quarry_t *heap;
  struct quarry_site site;
  uintptr_t irq;
  bool has_cpu; /* it may use its CPU's magazines, so that CPU's number must be valid */
};

static void qr_call_lock_gate(struct qr_call *call) {
  struct qr_gate *gate = &call->heap->pool.gate;
  if (!call->has_cpu) {
    call->irq = qr_gate_lock(gate);
    return;
  }
  call->irq = quarry_port_irq_save();
  call->site.cpu = qr_cpu_number();
  /* Where each CPU has its own number, the gate can tell a call from inside itself. */
  bool is_unique = QR_PROTOCOL != QR_BY_LOCK;
  qr_gate_take(gate, is_unique ? QR_FIRST_CPU + qr_own_cpu(call->heap)->number : QR_SOMEBODY);
}

static void qr_call_begin(struct qr_call *call, quarry_t *heap, const void *caller) {
  call->heap = heap;
  call->site.caller = caller;
  call->has_cpu = true;
  qr_call_lock_gate(call);
}

/* For a call that neither allocates nor frees, and so needs no CPU's number. */
static void qr_call_begin_anywhere(struct qr_call *call, quarry_t *heap) {
  call->heap = heap;
  call->has_cpu = false;
  qr_call_lock_gate(call);
}

/* Unlocks the gate, and then raises any write after free that has been found. */
static void qr_call_end(struct qr_call *call) {
  struct quarry_fault *pending = &call->heap->pool.shadow.pending;
  struct quarry_fault fault;
  fault.why = pending->why;
  if (fault.why != QUARRY_OK) qr_copy(&fault, pending, sizeof fault);
  pending->why = QUARRY_OK;
  qr_gate_unlock(&call->heap->pool.gate, call->irq);
  if (fault.why != QUARRY_OK) qr_raise(call->heap, &fault);
}

/* Between two steps of long work: now and then it lets interrupts and other CPUs in. */
static void qr_call_yield(struct qr_call *call, size_t steps_left) {
  if (steps_left % QR_NOTES_IN_A_SLICE) return;
  qr_gate_unlock(&call->heap->pool.gate, call->irq);
  qr_give_way(&call->heap->pool.gate.wanted);
  qr_call_lock_gate(call);
}

/* Releases the quarantined slots of one class, or of all if that is NULL. None is left when it
 * returns, with the gate locked. */
static void qr_empty_quarantine(struct qr_call *call, const struct qr_class *only) {
  quarry_t *heap = call->heap;
  struct qr_shadow *shadow = &heap->pool.shadow;
  if (!qr_waits_in_quarantine(heap, only)) return;
  shadow->emptiers++;
  for (size_t left = shadow->quarantine_notes; left && shadow->quarantine_notes; left--) {
    /* Two calls would turn the list past each other's slots, so then both release all they meet. */
    qr_quarantine_step(heap, shadow->emptiers > 1 ? NULL : only);
    if (left > 1) qr_call_yield(call, left);
  }
  shadow->emptiers--;
  qr_assert(!qr_waits_in_quarantine(heap, only));
}

/* Looks for a guard page that is in a want's way, and gives it up. False if there is none. */
static bool qr_clear_the_way(struct qr_call *call, const struct qr_want *want,
                             const struct qr_run *resized) {
  struct qr_shadow *shadow = &call->heap->pool.shadow;
  struct qr_want any;
  qr_want_init(&any, 0);
  for (size_t left = shadow->guard_pages; left && shadow->guard_pages; left--) {
    size_t step = ++shadow->guard_steps;
    if (qr_give_up_guard_page(call->heap, want, resized)) return true;
    if (left > 1) qr_call_yield(call, left);
    /* Another search may have turned the list past the page that is wanted. Then any page will do:
     * the caller searches again, and the list gets shorter each time, so that ends. */
    if (step != shadow->guard_steps) want = &any;
  }
  return false;
}

#endif
