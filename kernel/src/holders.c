/* Where workloads keep their blocks: a table through which blocks change hands, and a hoard. */
#include <workload.h>

enum { SLOTS = 4096, SPARE_PLACES = 1 << 16, SMALLEST_BALLAST = 64 << 10 };

static struct slot {
  int busy;
  struct block block;
} table[SLOTS];

static struct block *hoard;
static size_t hoard_places, hoarded;

void holders_init(void) {
  hoard_places = heap_size() / PAGE + SPARE_PLACES;
  hoard = reserve(hoard_places * sizeof *hoard);
}

/* It never waits for a slot: the holder may be the code that this handler interrupted. */
void swap_block(struct actor *self, struct block block, unsigned slots) {
  struct slot *slot = &table[rng_below(&self->rng, slots)];
  if (!__atomic_exchange_n(&slot->busy, 1, __ATOMIC_ACQUIRE)) {
    struct block old = slot->block;
    slot->block = block;
    block = old;
    __atomic_store_n(&slot->busy, 0, __ATOMIC_RELEASE);
  }
  drop(self, block);
}

/* A burst of a kernel's usual sizes. Most are freed here, as in Linux; one goes to the table. */
void churn_step(struct actor *self) {
  struct block burst[4];
  for (size_t i = 0; i < LENGTH(burst); i++) burst[i] = take(self, size_mixed(&self->rng));
  swap_block(self, burst[0], SLOTS);
  for (size_t i = 1; i < LENGTH(burst); i++) drop(self, burst[i]);
}

void clear_table(struct actor *self) {
  barrier();
  for (int i = self->cpu; i < SLOTS; i += cpu_count()) {
    drop(self, table[i].block);
    table[i].block.base = NULL;
  }
  barrier();
}

bool hoard_one(struct actor *self, size_t size) {
  struct block block = try_take(self, size);
  if (!block.base) return false;
  size_t place = bump(hoarded, 1);
  if (place >= hoard_places) fail("more blocks of %zu bytes than the free memory can hold", size);
  hoard[place] = block;
  return true;
}

size_t hoard_all(struct actor *self, size_t size) {
  size_t count = 0;
  while (hoard_one(self, size)) count++;
  return count;
}

/* Large blocks take up the rest, so that small ones can fill even 4 GiB in a moment. */
void leave_only(struct actor *self, size_t room) {
  size_t left = quarry_stat(pmm_heap, QUARRY_BYTES_FREE);
  for (size_t size = LARGEST; size >= SMALLEST_BALLAST; size /= 2)
    while (left >= RESERVE + room + size && hoard_one(self, size)) left -= size;
}

size_t hoard_size(void) { return peek(hoarded); }

struct block hoard_pop(void) {
  return hoard[bump(hoarded, -1) - 1];
}

/* Neighbours go to different CPUs, so that every slab is emptied from all sides at once. */
void clear_hoard(struct actor *self) {
  barrier();
  for (size_t i = self->cpu; i < hoard_size(); i += cpu_count()) drop(self, hoard[i]);
  barrier();
  if (self->cpu == 0) poke(hoarded, 0);
  barrier();
}
