#include "host.h"

struct kind any_kind(void) {
  return PLAIN(SIM_PICK(100, 100, 1024, 2048, PAGE, PAGE, 2 * PAGE, 9 * PAGE));
}

struct kind blocks_or_objects(size_t size) {
  if (size > PAGE || sim_random(3)) return PLAIN(size);
  return host_create((struct quarry_cache_config){.size = size});
}

void use_a_block(void) {
  struct block *block = host_take();
  if (!block) return;
  require(quarry_page_tag(host_heap, block->base));
  host_find(block);
  host_free(block);
}

static void change_a_block(void) {
  struct block *block = host_take();
  if (!block) return;
  host_find(block);
  require(quarry_page_tag(host_heap, block->base));
  if (block->kind.size <= 1024 || !sim_random(4)) host_realloc(block, any_kind().size);
  host_shelve(block);
}

void any_call(void) {
  const unsigned choice = sim_random(8);
  if (choice < 3)
    host_shelve(host_alloc(any_kind()));
  else if (choice < 6)
    host_free(host_take());
  else if (choice == 6)
    change_a_block();
  else
    host_shelve(host_alloc_with(
        PLAIN(64), (struct quarry_request){.align = 8 << sim_random(12),
                                           .flags = SIM_PICK(0, 0, QUARRY_TRY, QUARRY_ZERO)}));
}

static void discard(void *context, const char *text) {
  (void)context, (void)text;
  require(!port_masked[sim_cpu]);
}

void any_sweep(void) {
  const unsigned choice = sim_random(8);
  if (choice < 2)
    require(quarry_check(host_heap) == QUARRY_OK);
  else if (choice < 5)
    require(quarry_stat(host_heap, sim_random(QUARRY_POOL_LARGEST + 1)) <= 2 * SIM_MEMORY);
  else if (choice == 5)
    quarry_report(host_heap, discard, NULL);
  else
    require(quarry_trim(host_heap) % PAGE == 0);
}
