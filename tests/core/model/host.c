/* The model as the heap's host: it adds regions, lends pieces and reclaims. */
#include "run.h"

struct region choose_region(size_t size) {
  size_t offset = choose(MODEL_ARENA - size) & -((size_t)1 << choose(16));
  if (ref.region_count && one_in(2)) { /* touching, or overlapping by a byte */
    const struct region *other = &ref.regions[choose(ref.region_count)];
    const size_t start = other->base - run.shape.arena, overlap = one_in(4);
    const size_t next = one_in(2) ? start + other->size - overlap : start - size + overlap;
    if (next <= MODEL_ARENA - size) offset = next;
  }
  return (struct region){.base = run.shape.arena + offset, .size = size};
}

static void add(struct region region) {
  ref.regions[ref.region_count++] = region;
  ref.piece_count += region.is_piece;
}

void step_add_region(void) {
  if (ref.region_count - ref.piece_count >= run.shape.most_regions) return;
  const struct region region = choose_region(choose(one_in(4) ? 4 * PAGE : 3 * SLAB));
  const bool overlaps = reference_region(&ref, region.base, region.size);
  const bool full = ref.region_count - ref.piece_count == MOST_REGIONS;
  if (!overlaps) test_garbage(region.base, region.size);
  const uint64_t pool = quarry_stat(ref.heap, QUARRY_POOL_FREE);
  const enum quarry_status status = quarry_add_region(ref.heap, region.base, region.size);
  if (status == QUARRY_OK) {
    require(!overlaps && !full);
    add(region);
    ref.usable += quarry_stat(ref.heap, QUARRY_POOL_FREE) - pool;
    run.tally->regions++;
    return;
  }
  require((status == QUARRY_OVERLAP && overlaps) || (status == QUARRY_TOO_MANY && full) ||
          (status == QUARRY_TOO_SMALL && region.size < SMALLEST_HEAP(1, run.config.page_tag_size)));
  require(overlaps || test_is_garbage(region.base, region.size));
}

static void make_room(void) {
  test_port.cpu = choose(run.config.cpus);
  if (one_in(8)) step_add_region();
  if (one_in(8)) step_release();
  for (size_t n = choose(4); n && ref.block_count; n--) free_nth(choose(ref.block_count));
  test_port.cpu = choose(run.config.cpus);
}

/* A request for an object has its cache as the host's word. */
bool reclaim(void *context, const struct quarry_request *request, unsigned attempt) {
  require(context == &run.faults && request->flags & QUARRY_RECLAIM && !test_port.masked);
  reference_justify_null(&ref, request, (struct cache *)request->host);
  run.hooks++;
  run.tally->reclaims++;
  if (attempt == 8 || one_in(4)) return false;
  make_room();
  return true;
}

/* A piece often touches another, or a region. */
void *get_pages(void *context, size_t size, size_t align, const struct quarry_request *request) {
  require(context == &run.faults && !(request->flags & QUARRY_TRY) && !test_port.masked);
  require(size && size % PAGE == 0 && align >= PAGE && !(align & (align - 1)));
  run.hooks++;
  if (run.finishing) return NULL;
  if (one_in(8)) make_room();
  if (one_in(4) || size > run.shape.most_lent - ref.lent || ref.piece_count == MOST_PIECES)
    return NULL;
  char *base = (char *)((uintptr_t)choose_region(size).base & -align);
  if (base < run.shape.arena || reference_region(&ref, base, size)) return NULL;
  test_garbage(base, size);
  add((struct region){base, size, .is_piece = true});
  ref.lent += size;
  run.tally->pieces++;
  return base;
}

static struct release { size_t wanted, gone; } * release;

void put_pages(void *context, void *base, size_t size) {
  require(context == &run.faults && !test_port.masked && release &&
          release->gone < release->wanted);
  const struct region *piece = reference_region(&ref, base, 1);
  require(piece && piece->is_piece && piece->base == base && piece->size == size);
  require(reference_rank(&ref, base) == reference_rank(&ref, piece->base + size));
  ref.regions[piece - ref.regions] = ref.regions[--ref.region_count];
  ref.piece_count--;
  ref.lent -= size;
  release->gone += size;
  memset(base, 0xdb, size);
  memset(&run.tags[((char *)base - run.shape.arena) / PAGE], 0, size / PAGE);
  run.tally->releases++;
}

void release_up_to(size_t bytes) {
  struct release now = {.wanted = bytes};
  release = &now;
  require(quarry_release(ref.heap, now.wanted) == now.gone);
  release = NULL;
  if (now.gone < now.wanted) reference_justify_pieces(&ref);
}

void step_release(void) { release_up_to(one_in(2) ? SIZE_MAX : choose(256 * KIB)); }
