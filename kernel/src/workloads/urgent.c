/* Ordinary callers fill the heap and go on asking. Timer handlers must still get their blocks. */
#include <workload.h>

enum { ROOM = 1 << 20, ORDINARY_SIZE = 64, BLOCKS = 100, BLOCKS_PER_TICK = 10, MOST_SIZE = 512 };

static struct actor handlers[AM_MAX_CPUS];
static unsigned asked;

static Context *on_tick(Event event, Context *context) {
  struct actor *self = &handlers[cpu_current()];
  if (event.event != EVENT_IRQ_TIMER) return context;
  for (int i = 0; i < BLOCKS_PER_TICK && bump(asked, 1) < BLOCKS; i++) {
    /* Half are of the size that the ordinary callers want, who may take the rest of their slabs. */
    size_t size = i % 2 ? ORDINARY_SIZE : rng_between(&self->rng, 1, MOST_SIZE);
    if (!hoard_one(self, size)) fail("NULL for a handler's %zu bytes, despite the reserve", size);
  }
  return context;
}

static void exhaust(struct actor *self) {
  if (self->cpu == 0) {
    poke(asked, 0);
    leave_only(self, ROOM);
  }
  barrier();
  hoard_all(self, PAGE);
  hoard_all(self, ORDINARY_SIZE);
  barrier();
  unsigned long long left = quarry_stat(pmm_heap, QUARRY_POOL_FREE);
  if (left < RESERVE) fail("ordinary requests have eaten into the reserve, and left %llu", left);
  barrier();
}

void urgent(struct actor *self) {
  struct actor *handler = &handlers[self->cpu];
  *handler = (struct actor){.cpu = self->cpu, .in_handler = true, .is_urgent = true};
  handler->rng = rng_seed(rng_next(&self->rng), 0);
  exhaust(self);
  on_interrupt(self->cpu, on_tick);
  while (peek(asked) < BLOCKS) {
    hoard_all(self, ORDINARY_SIZE);
    fail_if_overdue("timer interrupts");
    am_relax();
  }
  on_interrupt(self->cpu, NULL);
  settle(handler);
  barrier();
  size_t left = quarry_stat(pmm_heap, QUARRY_POOL_FREE);
  clear_hoard(self);
  pass(self, "handlers got %d blocks of a full heap, and left %zu KiB", BLOCKS, left >> 10);
}
