#include "reference.h"

#include <string.h>

const struct region *reference_region(const struct reference *r, const char *base, size_t size) {
  for (const struct region *region = r->regions; region < r->regions + r->region_count; region++)
    if (size && base < region->base + region->size && region->base < base + size) return region;
  return NULL;
}

size_t reference_rank(const struct reference *r, const char *address) {
  size_t low = 0;
  size_t high = r->block_count;
  while (low < high) {
    const size_t middle = (low + high) / 2;
    if (r->blocks[middle].base < address)
      low = middle + 1;
    else
      high = middle;
  }
  return low;
}

const struct block *reference_block(const struct reference *r, const char *address) {
  const size_t rank = reference_rank(r, address + 1);
  if (rank == 0) return NULL;
  const struct block *block = &r->blocks[rank - 1];
  return address < block->base + block->size ? block : NULL;
}

size_t reference_alignment(const struct quarry_request *request) {
  return owed_alignment(request->size, request->align);
}

bool reference_meets(const char *base, const struct quarry_request *request) {
  return ((uintptr_t)base & (reference_alignment(request) - 1)) == 0 &&
         (!request->below || (uintptr_t)base + request->size <= request->below);
}

bool reference_is_large(const struct reference *r, const struct region *region) {
  const size_t granule = r->config.granule ? r->config.granule : 256 * KIB;
  return region->is_piece && region->size > 4 * granule && region->size > SLAB;
}

size_t reference_size(const struct reference *r, const struct quarry_request *request) {
  const size_t align = reference_alignment(request);
  if (request->below || request->size > PAGE || align > PAGE) return whole_pages(request->size);
  const size_t size = (request->size + align - 1) & -align;
  size_t power = 2;
  while (power < size) power *= 2;
  if (!r->config.fine_classes || power <= 16) return power;
  const size_t step = power <= 128 ? 16 : power / 8;
  return (size + step - 1) & -step;
}

void reference_add(struct reference *r, char *base, const struct quarry_request *request,
                   struct cache *cache, unsigned char fill) {
  const size_t size = test_size_of(r->heap, base), rank = reference_rank(r, base);
  const struct region *region = reference_region(r, base, 1);
  require(region && base + size <= region->base + region->size);
  require(cache ? (uintptr_t)base % request->align == 0 : reference_meets(base, request));
  require(!request->below || (uintptr_t)base + size <= request->below);
  require(size >= request->size);
  require(!reference_block(r, base) && reference_rank(r, base + size) == rank);
  require(r->block_count < COUNT(r->blocks));
  memmove(&r->blocks[rank + 1], &r->blocks[rank], (r->block_count++ - rank) * sizeof *r->blocks);
  r->blocks[rank] = (struct block){base, size, fill, cache};
  if (cache) cache->live++;
  memset(base, fill, size);
}

void reference_remove(struct reference *r, const char *base) {
  const size_t rank = reference_rank(r, base);
  if (r->blocks[rank].cache) r->blocks[rank].cache->live--;
  memmove(&r->blocks[rank], &r->blocks[rank + 1], (--r->block_count - rank) * sizeof *r->blocks);
}

struct tour {
  const struct block *next, *end;
};

static bool expect_block(void *context, const struct quarry_block *block) {
  struct tour *tour = context;
  require(tour->next < tour->end);
  require(block->base == tour->next->base && block->size == tour->next->size);
  tour->next++;
  return true;
}

static void compare_cache(const struct reference *r, const struct cache *cache) {
  uint64_t live = 0;
  for (size_t i = 0; i < r->block_count; i++)
    if (r->blocks[i].cache == cache) live += r->blocks[i].size;
  require(quarry_cache_stat(cache->handle, QUARRY_BYTES_LIVE) == live);
  require(quarry_cache_stat(cache->handle, QUARRY_FAILED_ALLOCS) == cache->failed_allocs);
  test_audit_cache(cache->handle, cache->live);
}

void reference_compare(const struct reference *r) {
  uint64_t total = 0, live = 0;
  for (size_t i = 0; i < r->region_count; i++) total += r->regions[i].size;
  for (size_t i = 0; i < r->block_count; i++) live += r->blocks[i].size;
  struct tour tour = {r->blocks, r->blocks + r->block_count};
  quarry_walk(r->heap, expect_block, &tour);
  require(tour.next == tour.end);
  require(quarry_stat(r->heap, QUARRY_BYTES_TOTAL) == total);
  require(quarry_stat(r->heap, QUARRY_BYTES_LIVE) == live);
  require(quarry_stat(r->heap, QUARRY_BLOCKS_LIVE) == r->block_count);
  require(quarry_stat(r->heap, QUARRY_FAILED_ALLOCS) == r->failed_allocs);
  test_audit(r->heap);
  for (size_t i = 0; i < COUNT(r->caches); i++)
    if (r->caches[i].handle) compare_cache(r, &r->caches[i]);
}
