/* Blocks of random sizes that change hands between CPUs. Only those above 4 KB may be refused. */
#include <workload.h>

/* Few enough slots that even the smallest machine always has a page to spare. */
enum { WIDE_SLOTS = 256, WIDE_STEPS = 120000, CHURN_STEPS = 150000 };

/* On an empty heap every size must be there, on both sides of every class boundary. */
static void sweep_sizes(struct actor *self) {
  for (size_t size = 1; size <= LARGEST; size *= 2) {
    drop(self, take(self, size));
    if (size > 1) drop(self, take(self, size - 1));
    if (size < LARGEST) drop(self, take(self, size + 1));
  }
}

void random_sizes(struct actor *self) {
  static unsigned refused;
  if (self->cpu == 0) {
    sweep_sizes(self);
    poke(refused, 0);
  }
  barrier();
  for (unsigned step = 0; step < effort * WIDE_STEPS / cpu_count(); step++) {
    size_t size = size_wide(&self->rng);
    struct block block = size <= PAGE ? take(self, size) : try_take(self, size);
    if (!block.base) bump(refused, 1);
    swap_block(self, block, WIDE_SLOTS);
  }
  clear_table(self);
  pass(self, "1 B to 16 MiB, %u large ones refused", peek(refused));
}

/* A kernel's mix of sizes, mostly freed where they were allocated. No request may fail. */
void churn(struct actor *self) {
  for (unsigned step = 0; step < effort * CHURN_STEPS / cpu_count(); step++) churn_step(self);
  clear_table(self);
  pass(self, "a kernel's mix of sizes");
}
