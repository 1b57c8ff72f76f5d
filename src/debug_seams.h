/* Where the core meets the padded builds: the debug build, and any build under ASan. In a release
 * build all of this is nothing. debug.h has the rest. */
#ifndef QR_DEBUG_SEAMS_H
#define QR_DEBUG_SEAMS_H

#include "atomic.h"

#if defined(QUARRY_DEBUG) && QUARRY_DEBUG
#define QR_DEBUG 1
#else
#define QR_DEBUG 0
#endif

#if defined(__SANITIZE_ADDRESS__) || QR_HAS_FEATURE(address_sanitizer)
#define QR_ASAN 1
#else
#define QR_ASAN 0
#endif

#if QR_DEBUG || QR_ASAN
/* Slots and notes are explained in debug_slot.h. */
struct qr_record {
  const void *allocator, *freer;
  unsigned allocator_cpu, freer_cpu;
  uint16_t slack; /* bytes from the block's end to the slot's */
  uint8_t lead;   /* from the slot's start to the block's, in units of QR_RECORD_ROOM */
  uint8_t freed;
  uint32_t seal; /* a hash of the rest, and of the slot's place */
};

struct qr_slot {
  uintptr_t start;
  size_t extent;
  struct qr_record record;
};

enum { QR_NOTE_QUEUE = 3 };

struct qr_note {
  struct qr_slot slot;
  uint16_t grain;
  uint16_t hole, hole_size;       /* where in the page a slab's bitmaps are */
  uintptr_t queue[QR_NOTE_QUEUE]; /* nothing to do with this page: see debug_quarantine.h */
};

struct qr_debug {
  qr_word gate;

  /* The rest is under the gate. */
  unsigned guards_held, highest_guard;
  bool pool_held;
  struct quarry_fault pending; /* to be raised when the gate opens */
  uint64_t countdown;          /* to the allocation that quarry_fail_nth dooms */
  size_t live_blocks, guard_pages;
  size_t tight_at; /* the heap's pages when one page could not be padded; 0 after any free */

  /* The quarantine. */
  const struct qr_region *ring;
  unsigned regions_seen;
  size_t oldest, queued, weight;
};

#define QR_DEBUG_FIELDS struct qr_debug debug;
#define QR_NOTE_SIZE sizeof(struct qr_note)

struct qr_lock;
struct qr_slab;
static uintptr_t qr_gate_close(quarry_t *heap);
static void qr_gate_open(quarry_t *heap, uintptr_t irq);
static void qr_on_lock(struct qr_lock *lock, unsigned number);
static void qr_on_unlock(struct qr_lock *lock, unsigned number);
static void qr_on_region(uintptr_t base, size_t size, uintptr_t first_page, size_t pages);
static void qr_on_format(quarry_t *heap, uintptr_t hole, size_t size, unsigned shift);
static void qr_on_retire(quarry_t *heap, const struct qr_slab *slab);
#else
#define QR_DEBUG_FIELDS
#define QR_NOTE_SIZE ((size_t)0)

#define qr_gate_close(heap) quarry_port_irq_save()
#define qr_gate_open(heap, irq) quarry_port_irq_restore(irq)
#define qr_on_lock(lock, number) ((void)0)
#define qr_on_unlock(lock, number) ((void)0)
#define qr_on_region(base, size, first_page, pages) ((void)0)
#define qr_on_format(heap, hole, size, shift) ((void)0)
#define qr_on_retire(heap, slab) ((void)0)
#endif

#endif
