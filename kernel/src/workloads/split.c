/* Blocks of whole pages are cut up from both ends, and the parts change hands between CPUs. A cut
 * must change no byte. */
#include <workload.h>

enum { BLOCKS = 400, MOST_PAGES = 64, SLOTS = 64 };

static void cut_up(struct actor *self, struct block block) {
  while (block.size > PAGE) {
    struct block rest =
        split(self, &block, PAGE * rng_between(&self->rng, 1, block.size / PAGE - 1));
    bool keeps_rest = rng_below(&self->rng, 2);
    swap_block(self, keeps_rest ? block : rest, SLOTS);
    if (keeps_rest) block = rest;
  }
  swap_block(self, block, SLOTS);
}

void splits(struct actor *self) {
  for (unsigned i = 0; i < effort * BLOCKS / cpu_count(); i++)
    cut_up(self, take(self, PAGE * rng_between(&self->rng, 2, MOST_PAGES)));
  clear_table(self);
  pass(self, "blocks of up to %d pages, freed in parts", MOST_PAGES);
}
