/* The stage under QEMU: the player's tables come off the top of RAM, and the heap lies below. */
#include "player.h"

enum { PAGE = 4096 };

void *stage_table(size_t size) { return heap.end = (char *)heap.end - ROUNDUP(size, PAGE); }

void *stage_zeroes(size_t size) { return memset(stage_table(size), 0, size); }

static Context *ignore(Event event, Context *context) {
  (void)event;
  return context;
}

Area stage_heap(void) {
  uintptr_t start = ROUNDUP(heap.start, 32 * MIB) + script.offset, end = start + script.size;
  panic_on(end > (uintptr_t)heap.end, "the machine is too small for the script's heap");
  /* QEMU's RAM starts as zeroes, and its firmware keeps to the two ends. */
  if (script.garbage != GARBAGE_NONE) fill_garbage((uint64_t *)start, script.size);
  return RANGE(start, end);
}

void stage_begin(void) { cte_init(ignore); }

void stage_start(void (*entry)(void)) {
  mpe_init(entry);
  panic("mpe_init returned");
}

void stage_store(uintptr_t pc, const void *address) {
  (void)pc;
  (void)address;
}
void stage_wait(void) { am_relax(); }
void stage_work(unsigned amount, uint64_t stalled) { jostle(amount, stalled); }
uint64_t stage_clock_ns(void) { return am_clock_ns(); }
