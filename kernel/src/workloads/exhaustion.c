/* All CPUs race to fill the heap with one size after another. NULL must mean full, and afterwards
 * the heap must be as good as new. */
#include <workload.h>

enum { BLOCKS_PER_RACE = 16384 };

/* Nothing is freed meanwhile, so a call that starts after any CPU's NULL must get NULL too. */
static void race_to_null(struct actor *self, size_t size) {
  static bool full;
  if (self->cpu == 0) poke(full, false);
  barrier();
  for (bool late = false; hoard_one(self, size); late = __atomic_load_n(&full, __ATOMIC_ACQUIRE))
    if (late) fail("a block of %zu bytes was left after another CPU got NULL", size);
  __atomic_store_n(&full, true, __ATOMIC_RELEASE);
  barrier();
  if (hoard_one(self, size)) fail("a block of %zu bytes was left after this CPU got NULL", size);
  barrier();
}

/* One CPU frees a block of a full heap, and the next must find it. */
static void pass_last_block(struct actor *self, size_t size) {
  for (int giver = 0; giver < cpu_count(); giver++) {
    if (self->cpu == giver) drop(self, hoard_pop());
    barrier();
    if (self->cpu == (giver + 1) % cpu_count() && !hoard_one(self, size))
      fail("NULL for %zu bytes, though CPU %d has just freed such a block", size, giver);
    barrier();
  }
}

void exhaustion(struct actor *self) {
  static const size_t sizes[] = {16, 100, 1000, PAGE, 4 * PAGE, 256 * PAGE};
  size_t largest = count_blocks(self, 0, LARGEST);
  for (size_t i = 0; i < LENGTH(sizes); i++) {
    if (self->cpu == 0) leave_only(self, BLOCKS_PER_RACE * pmm_alignment(sizes[i]));
    race_to_null(self, sizes[i]);
    pass_last_block(self, sizes[i]);
    clear_hoard(self);
  }
  size_t again = count_blocks(self, cpu_count() - 1, LARGEST);
  if (again != largest) fail("%zu blocks of 16 MiB fit, but %zu did before", again, largest);
  pass(self, "full %d times, then all %zu blocks of 16 MiB again", (int)LENGTH(sizes), again);
}
