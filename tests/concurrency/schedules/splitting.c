/* CPU 0 cuts a block in two, and may free a part, while the others look into it. */
#include "host.h"

static char *whole;
static size_t size, cut;
static struct block *neighbours[2];
static bool is_splitting, frees_a_part;
static unsigned long lookups_during_a_split;

static void split(void) {
  is_splitting = true;
  require(quarry_split(host_heap, whole, cut) == whole + cut);
  is_splitting = false;
  struct quarry_block found;
  require(quarry_lookup(host_heap, whole + cut - 1, &found));
  require(found.base == whole && found.size == cut);
  require(quarry_lookup(host_heap, whole + size - 1, &found));
  require(found.base == whole + cut && found.size == size - cut);
  if (frees_a_part) quarry_free(host_heap, whole + cut);
}

/* It may miss, but what it finds is the block as it was, or one of its parts. */
static void look_inside(void) {
  const size_t offset = sim_random(2) ? cut : sim_random(size);
  struct quarry_block found;
  lookups_during_a_split += is_splitting;
  if (!quarry_lookup(host_heap, whole + offset, &found)) return;
  if (found.base == whole && found.size == size) return;
  if (offset < cut)
    require(found.base == whole && found.size == cut);
  else
    require(found.base == whole + cut && found.size == size - cut);
}

static void split_body(void) {
  if (sim_cpu == 0) {
    split();
    return;
  }
  for (unsigned i = 1 + sim_random(3); i--;) {
    const unsigned choice = sim_random(32);
    if (choice < 20)
      look_inside();
    else if (choice < 26)
      host_find(neighbours[sim_random(2)]);
    else if (choice < 31)
      host_bad_free(PLAIN(PAGE), whole + cut + 1);
    else
      any_sweep();
  }
}

/* quarry_split, and lookups and bad frees inside the block. */
SCENARIO(split_block) {
  host_boot(0);
  size = SIM_PICK(2, 3, 8, 13) * PAGE;
  cut = (1 + sim_random(size / PAGE - 1)) * PAGE;
  neighbours[0] = host_shelve(host_must_alloc(PLAIN(9 * PAGE)));
  whole = quarry_alloc(host_heap, size);
  neighbours[1] = host_shelve(host_must_alloc(PLAIN(9 * PAGE)));
  frees_a_part = sim_random(2);
  if (sim_random(2)) {
    sim_leg(0, 60);
    sim_leg(1, 20);
    sim_leg(0, 20);
  }
  sim_expect(lookups_during_a_split);
  host_race(split_body);
  quarry_free(host_heap, whole);
  if (!frees_a_part) quarry_free(host_heap, whole + cut);
  host_finish();
}
