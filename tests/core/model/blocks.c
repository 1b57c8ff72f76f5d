/* The steps that allocate and free through the heap's own calls. */
#include "run.h"

bool are_sound(unsigned flags) {
  const unsigned both = QUARRY_TRY | QUARRY_RECLAIM;
  return !(flags & ~(QUARRY_ZERO | QUARRY_URGENT | QUARRY_NO_DRAIN | both)) &&
         (flags & both) != both;
}

bool is_well_formed(const struct quarry_request *request) {
  return request->size && !(request->align & (request->align - 1)) && are_sound(request->flags);
}

void note_null(const struct quarry_request *request, struct cache *cache) {
  reference_justify_null(&ref, request, cache);
  /* A request that no heap could serve may fail at once. */
  if (!(request->flags & QUARRY_TRY) && request->size < SIZE_MAX / 2) check_reaped("at a NULL");
  ref.failed_allocs++;
  if (cache) cache->failed_allocs++;
  run.tally->nulls++;
}

void record_block(char *block, const struct quarry_request *request, struct cache *cache) {
  check_change_of_use(block, test_size_of(ref.heap, block), cache);
  reference_add(&ref, block, request, cache, 1 + run.tally->blocks++ % 255);
}

/* For a block that shares no byte with an older one. A realloc has copied its first bytes. */
void check_new_block(const char *block, const struct quarry_request *request,
                     const struct cache *cache, size_t copied) {
  const size_t size = test_size_of(ref.heap, block);
  const struct region *region = reference_region(&ref, block, 1);
  require(cache || size == (test_padded ? request->size : reference_size(&ref, request)));
  require(region);
  /* Padding can make even a small object need a long slab. */
  if (reference_is_large(&ref, region) && !(cache && test_padded))
    require(2 * whole_pages(size) >= region->size);
  if (request->flags & QUARRY_ZERO || (stays_zero() && !has_hooks(cache)))
    require(test_all_bytes(block + copied, size - copied, 0));
}

void note_block(char *block, const struct quarry_request *request, struct cache *cache) {
  check_new_block(block, request, cache, 0);
  record_block(block, request, cache);
}

static bool note_result(char *block, const struct quarry_request *request) {
  if (!is_well_formed(request))
    require(!block);
  else if (!block)
    note_null(request, NULL);
  else
    note_block(block, request, NULL);
  return block;
}

bool has_room(size_t blocks) { return ref.block_count + blocks <= COUNT(ref.blocks); }

bool alloc_plain(size_t size) {
  if (!has_room(1)) return false;
  const struct call call = begin_call(0);
  char *block = quarry_alloc(ref.heap, size);
  end_call(&call);
  return note_result(block, REQUEST(.size = size));
}

bool alloc_with(const struct quarry_request *request) {
  if (!has_room(1)) return false;
  const struct call call = begin_call(request->flags);
  char *block = quarry_alloc_with(ref.heap, request);
  end_call(&call);
  return note_result(block, request);
}

struct block forget_nth(size_t n) {
  const struct block block = ref.blocks[n];
  require(test_all_bytes(block.base, block.size, block.fill));
  reference_remove(&ref, block.base);
  if (block.cache) note_freed_object(&block);
  return block;
}

/* The heap keeps nothing in a free block, so where no rule says what one holds, it is overwritten.
 */
void check_freed(const struct block *block) {
  if (test_padded) return;
  if (has_hooks(block->cache))
    require(test_all_bytes(block->base, block->size, block->fill));
  else if (ref.config.wipe)
    require(test_all_bytes(block->base, block->size, 0));
  else
    memset(block->base, ~block->fill, block->size);
}

void free_nth(size_t n) {
  if (ref.blocks[n].base == run.resizing) return;
  const struct block block = forget_nth(n);
  quarry_cache_t *keeper = has_hooks(block.cache) ? block.cache->handle : NULL;
  const uint64_t kept = keeper ? quarry_cache_stat(keeper, QUARRY_BYTES_TOTAL) : 0;
  run.quiet++;
  if (block.cache && one_in(2))
    quarry_cache_free(block.cache->handle, block.base);
  else
    quarry_free(ref.heap, block.base);
  run.quiet--;
  require(!keeper || quarry_cache_stat(keeper, QUARRY_BYTES_TOTAL) == kept);
  check_freed(&block);
}

void step_one(void) {
  if (choose(10) >= run.appetite) {
    if (ref.block_count) free_nth(choose(ref.block_count));
  } else if (!one_in(4)) {
    alloc_plain(choose_size());
  } else {
    const struct quarry_request request = choose_request();
    alloc_with(&request);
  }
}

/* Fills slabs and overflows caches. Freeing neighbours empties slabs, or leaves them sparse. */
void step_many(void) {
  size_t count = (size_t)2 << choose(10);
  if (choose(10) < run.appetite) {
    const size_t size = choose_size();
    if (size > PAGE && count > 32) count = 32;
    const struct quarry_request urgent = {.size = size, .flags = QUARRY_URGENT};
    const bool is_urgent = ref.config.reserve && one_in(3);
    while (count && (is_urgent ? alloc_with(&urgent) : alloc_plain(size))) count--;
  } else if (ref.block_count) {
    const size_t spared = one_in(2) ? 2 + choose(30) : SIZE_MAX;
    for (size_t n = choose(ref.block_count); count && n < ref.block_count; count--)
      if (count % spared == 0)
        n++;
      else
        free_nth(n);
  }
}

static bool may_be_bookkeeping(const struct region *region) {
  return region->is_piece &&
         reference_rank(&ref, region->base) == reference_rank(&ref, region->base + region->size);
}

/* Judges the fault of a call that was given an address at which no live block starts. */
void expect_fault(const char *address) {
  const struct block *block = reference_block(&ref, address);
  const struct region *region = reference_region(&ref, address, 1);
  const struct quarry_fault *fault = &run.faults.last;
  require(run.faults.count-- == 1 && fault->address == address);
  if (block) {
    require(fault->why == QUARRY_INTERIOR);
    require(fault->block.base == block->base && fault->block.size == block->size);
  } else if (!region || (fault->why == QUARRY_FOREIGN && may_be_bookkeeping(region))) {
    require(fault->why == QUARRY_FOREIGN && !fault->block.base);
  } else { /* which may be in a live block's padding */
    require(fault->why == QUARRY_NOT_LIVE || (test_padded && fault->why == QUARRY_INTERIOR));
  }
  run.tally->faults++;
}

void step_bad_free(void) {
  char *address = choose_address();
  const struct block *block = reference_block(&ref, address);
  if (block && block->base == address) return;
  require(run.faults.count == 0);
  run.quiet++;
  if (one_in(4))
    require(!quarry_realloc(ref.heap, address, REQUEST(.size = 1 + choose(2 * SLAB))));
  else if (one_in(4))
    require(!quarry_split(ref.heap, address, choose(3) * PAGE));
  else
    quarry_free(ref.heap, address);
  run.quiet--;
  expect_fault(address);
}
