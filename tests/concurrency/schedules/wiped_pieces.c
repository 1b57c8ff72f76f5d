/* A heap that borrows and wipes. Its pieces hold blocks that are being split, and slabs whose
 * destructors are running, while other CPUs give pieces back. The lender sees whether one goes too
 * soon, or with anything left in it. */
#include "host.h"

static struct kind objects;
static size_t constructed;
static unsigned long destructs, splits;

static void construct(void *context, void *object) {
  host_construct(context, object);
  constructed++;
}

/* It leaves the object as it is, for the heap to wipe. */
static void destruct(void *context, void *object) {
  sim_step();
  require(host_is_constructed(object));
  host_construct(context, object);
  constructed--;
  destructs += sim_racing;
}

static void split_or_free(struct block *block) {
  if (block && block->kind.size > PAGE) {
    host_shelve(host_split(block, PAGE));
    splits++;
  }
  host_free(block);
}

static void wiped_pieces_body(void) {
  for (unsigned i = 1 + sim_random(2); i--;) {
    const unsigned choice = sim_random(16);
    const struct quarry_request request = {.flags = SIM_PICK(0, QUARRY_NO_DRAIN)};
    if (choice < 6)
      split_or_free(host_take());
    else if (choice < 8)
      require(host_shelve(host_alloc_with(objects, request)));
    else if (choice < 10)
      require(host_shelve(host_alloc_with(PLAIN(2 * PAGE), request)));
    else if (choice < 12)
      quarry_reset_least_free(host_heap);
    else
      quarry_release(host_heap, SIZE_MAX);
  }
}

/* wipe, destruct and quarry_split, in a heap whose pieces come and go. */
SCENARIO(wiped_pieces) {
  lender_boot((struct lender){.wipes = true});
  objects = host_create((struct quarry_cache_config){
      .size = SIM_PICK(1000, 2000), .construct = construct, .destruct = destruct});
  host_squeeze(0);
  host_shelve(host_must_alloc(PLAIN(2 * PAGE)));
  host_free(host_must_alloc(objects));
  sim_expect(lender_returns);
  sim_expect(destructs);
  sim_expect(splits);
  host_race(wiped_pieces_body);
  require(quarry_stat(host_heap, QUARRY_POOL_LEAST_FREE) <=
          quarry_stat(host_heap, QUARRY_POOL_FREE));
  host_finish();
  require(!constructed);
  lender_finish();
}
