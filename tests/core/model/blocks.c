/* The steps that allocate, resize and free through the heap's own calls. */
#include "run.h"

bool are_sound(unsigned flags) {
  const unsigned both = QUARRY_TRY | QUARRY_RECLAIM;
  return !(flags & ~(QUARRY_ZERO | both)) && (flags & both) != both;
}

static bool is_well_formed(const struct quarry_request *request) {
  return request->size && !(request->align & (request->align - 1)) && are_sound(request->flags);
}

void note_null(const struct quarry_request *request, struct cache *cache) {
  reference_justify_null(&ref, request, cache);
  ref.failed_allocs++;
  if (cache) cache->failed_allocs++;
  run.tally->nulls++;
}

void note_block(char *block, const struct quarry_request *request, struct cache *cache) {
  require(!(request->flags & QUARRY_ZERO) || test_all_bytes(block, request->size, 0));
  reference_add(&ref, block, request, cache, 1 + run.tally->blocks++ % 255);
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
  return has_room(1) && note_result(quarry_alloc(ref.heap, size), REQUEST(.size = size));
}

static void alloc_with(const struct quarry_request *request) {
  const unsigned long disturbances = run.hooks + test_port.fences;
  note_result(quarry_alloc_with(ref.heap, request), request);
  require(!(request->flags & QUARRY_TRY) || run.hooks + test_port.fences == disturbances);
}

struct block forget_nth(size_t n) {
  const struct block block = ref.blocks[n];
  require(test_all_bytes(block.base, block.size, block.fill));
  reference_remove(&ref, block.base);
  if (block.cache) note_freed_object(&block);
  return block;
}

void free_nth(size_t n) {
  if (ref.blocks[n].base == run.resizing) return;
  const struct block block = forget_nth(n);
  if (block.cache && one_in(2))
    quarry_cache_free(block.cache->handle, block.base);
  else
    quarry_free(ref.heap, block.base);
  if (!test_padded && !(block.cache && block.cache->config.construct))
    memset(block.base, ~block.fill, block.size);
}

void step_one(void) {
  if (choose(10) >= run.appetite) {
    if (ref.block_count) free_nth(choose(ref.block_count));
  } else if (!one_in(4)) {
    alloc_plain(choose_size());
  } else if (has_room(1)) {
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
    while (count-- && alloc_plain(size)) continue;
  } else if (ref.block_count) {
    const size_t spared = one_in(2) ? 2 + choose(30) : SIZE_MAX;
    for (size_t n = choose(ref.block_count); count && n < ref.block_count; count--)
      if (count % spared == 0)
        n++;
      else
        free_nth(n);
  }
}

void step_realloc(void) {
  if (!ref.block_count) return;
  const struct block old = ref.blocks[choose(ref.block_count)];
  struct quarry_request request = choose_request();
  if (one_in(2)) request.size = old.size / 2 + choose(old.size + 2);
  run.resizing = old.base;
  char *block = quarry_realloc(ref.heap, old.base, &request);
  run.resizing = NULL;
  const bool valid = is_well_formed(&request) && !(request.flags & QUARRY_ZERO);
  const bool fits = !old.cache && request.size <= old.size && reference_meets(old.base, &request) &&
                    (!request.below || (uintptr_t)old.base + old.size <= request.below);
  if (!block) {
    require(test_size_of(ref.heap, old.base) == old.size);
    require(test_all_bytes(old.base, old.size, old.fill));
    if (valid && fits && !test_padded)
      test_fail("the block of %zu bytes at %p suits size %zu, align %zu, below %#zx as it is",
                old.size, (void *)old.base, request.size, request.align, (size_t)request.below);
    if (valid) note_null(&request, NULL);
    return;
  }
  require(valid);
  require(test_all_bytes(block, old.size < request.size ? old.size : request.size, old.fill));
  reference_remove(&ref, old.base);
  if (old.cache) note_freed_object(&old);
  require(!old.cache || block != old.base);
  note_result(block, &request);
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
  if (one_in(4))
    require(!quarry_realloc(ref.heap, address, REQUEST(.size = 1 + choose(2 * SLAB))));
  else
    quarry_free(ref.heap, address);
  expect_fault(address);
}
