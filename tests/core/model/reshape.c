/* The steps that resize and split live blocks. */
#include "run.h"

static void check_refused_realloc(const struct block *old, const struct quarry_request *request) {
  const bool fits = !old->cache && request->size <= old->size &&
                    reference_meets(old->base, request) &&
                    (!request->below || (uintptr_t)old->base + old->size <= request->below);
  if (fits && !test_padded)
    test_fail("the block of %zu bytes at %p suits size %zu, align %zu, below %#zx as it is",
              old->size, (void *)old->base, request->size, request->align, (size_t)request->below);
  note_null(request, NULL);
}

/* A block that shrinks to under half of a large piece stays there only if a move needs a drain. */
static void justify_staying(const struct block *old, struct quarry_request request) {
  const struct region *region = reference_region(&ref, old->base, 1);
  const size_t size = whole_pages(request.size);
  if (!reference_is_large(&ref, region) || size >= whole_pages(old->size)) return;
  request.flags |= QUARRY_NO_DRAIN;
  if (2 * size < region->size) reference_justify_null(&ref, &request, NULL);
}

static void note_resized(char *block, const struct block *old,
                         const struct quarry_request *request) {
  const size_t size = test_size_of(ref.heap, block);
  const size_t kept = old->size < request->size ? old->size : request->size;
  const bool has_moved = block >= old->base + old->size || old->base >= block + size;
  require(test_all_bytes(block, kept, old->fill));
  require(has_moved || !old->cache);
  reference_remove(&ref, old->base);
  if (old->cache) note_freed_object(old);
  /* Padding hides where a slot ends, so a block may seem to have left one that only slid. */
  if (has_moved && !test_padded) check_new_block(block, request, NULL, kept);
  if (has_moved) check_freed(old);
  if (block == old->base && size == old->size && !test_padded)
    require(test_all_bytes(block, size, old->fill));
  record_block(block, request, NULL);
  if (block == old->base) justify_staying(old, *request);
}

void step_realloc(void) {
  if (!ref.block_count) return;
  const struct block old = ref.blocks[choose(ref.block_count)];
  struct quarry_request request = choose_request();
  if (one_in(2)) request.size = old.size / 2 + choose(old.size + 2);
  run.resizing = old.base;
  const struct call call = begin_call(request.flags);
  if (test_padded && ref.config.reserve && request.size > PAGE)
    ref.guard_bytes = reference_guard_bytes(&ref);
  char *block = quarry_realloc(ref.heap, old.base, &request);
  end_call(&call);
  run.resizing = NULL;
  const bool is_valid = is_well_formed(&request) && !(request.flags & QUARRY_ZERO);
  if (block) {
    require(is_valid);
    note_resized(block, &old, &request);
  } else {
    require(test_size_of(ref.heap, old.base) == old.size);
    require(test_all_bytes(old.base, old.size, old.fill));
    if (is_valid) check_refused_realloc(&old, &request);
  }
  ref.guard_bytes = 0;
}

/* Mostly one of several pages, since few blocks are. */
static struct block choose_block_to_split(void) {
  size_t n = choose(ref.block_count);
  if (!one_in(4))
    while (n + 1 < ref.block_count && ref.blocks[n].size <= PAGE) n++;
  return ref.blocks[n];
}

void step_split(void) {
  require(!quarry_split(ref.heap, NULL, PAGE));
  if (!ref.block_count || !has_room(1)) return;
  const struct block old = choose_block_to_split();
  const size_t size = choose(old.size / PAGE + 2) * PAGE + (one_in(8) ? choose(PAGE) : 0);
  const uint64_t pool = quarry_stat(ref.heap, QUARRY_POOL_FREE);
  run.quiet++;
  char *second = quarry_split(ref.heap, old.base, size);
  run.quiet--;
  require(quarry_stat(ref.heap, QUARRY_POOL_FREE) == pool);
  require(test_all_bytes(old.base, old.size, old.fill));
  if (old.cache || !size || size % PAGE || size >= old.size) {
    require(!second && test_size_of(ref.heap, old.base) == old.size);
    return;
  }
  require(second == old.base + size && (uintptr_t)second % PAGE == 0);
  require(test_size_of(ref.heap, old.base) == size);
  require(test_size_of(ref.heap, second) == old.size - size);
  reference_remove(&ref, old.base);
  /* Either part may be a power of two that is not aligned to itself, so no size is asked for. */
  record_block(old.base, REQUEST(.size = 1), NULL);
  record_block(second, REQUEST(.size = 1), NULL);
  run.tally->splits++;
}
