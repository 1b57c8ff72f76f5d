/* The model as the heap's host: it adds regions, lends pieces, and frees when it is asked to. */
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

/* A heap that wipes is given zeroes. Then whatever is not in use must hold zeroes at all times. */
bool stays_zero(void) { return ref.config.wipe && !test_padded; }

void prepare(struct region region) {
  if (stays_zero())
    memset(region.base, 0, region.size);
  else
    test_garbage(region.base, region.size);
}

bool is_as_prepared(struct region region) {
  return stays_zero() ? test_all_bytes(region.base, region.size, 0)
                      : test_is_garbage(region.base, region.size);
}

static size_t choose_region_size(void) {
  if (!run.shape.grows || one_in(4)) return choose(one_in(4) ? 4 * PAGE : 3 * SLAB);
  size_t largest = 0;
  for (size_t i = 0; i < ref.region_count; i++)
    if (!ref.regions[i].is_piece && ref.regions[i].size > largest) largest = ref.regions[i].size;
  return largest < MIB ? largest + choose(largest / 4) : largest;
}

static void add(struct region region) {
  ref.regions[ref.region_count++] = region;
  ref.piece_count += region.is_piece;
}

/* The heap knows a piece as its own only once it has the memory for that piece's bookkeeping. */
static bool overlaps_arriving_piece(struct region region) {
  for (const struct region *at = ref.regions; at < ref.regions + ref.region_count; at++)
    if (run.is_lending && at->is_piece && at->call == run.calls &&
        region.base < at->base + at->size && at->base < region.base + region.size)
      return true;
  return false;
}

void step_add_region(void) {
  if (ref.region_count - ref.piece_count >= run.shape.most_regions) return;
  const struct region region = choose_region(choose_region_size());
  if (overlaps_arriving_piece(region)) return;
  const bool overlaps = reference_region(&ref, region.base, region.size);
  const bool full = ref.region_count - ref.piece_count == MOST_REGIONS;
  if (!overlaps) prepare(region);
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
          (status == QUARRY_TOO_SMALL && region.size < SMALLEST_HEAP(1, ref.config.page_tag_size)));
  require(overlaps || is_as_prepared(region));
}

static void make_room(void) {
  test_port.cpu = choose(ref.config.cpus);
  if (one_in(8)) step_add_region();
  if (one_in(8)) step_release();
  for (size_t n = choose(4); n && ref.block_count; n--) free_nth(choose(ref.block_count));
  test_port.cpu = choose(ref.config.cpus);
}

/* A request for an object has its cache as the host's word. */
static void check_hook(void *context, const struct quarry_request *request) {
  begin_hook();
  require(context == &run.faults && request && !(request->flags & QUARRY_TRY));
  const struct cache *cache = (struct cache *)request->host;
  require(!cache || request->below == cache->config.below);
  check_reaped("as a hook is asked for memory");
}

bool reclaim(void *context, const struct quarry_request *request, unsigned attempt) {
  check_hook(context, request);
  require(request->flags & QUARRY_RECLAIM);
  reference_justify_null(&ref, request, (struct cache *)request->host);
  run.tally->reclaims++;
  if (attempt == 8 || one_in(4)) return false;
  make_room();
  ref.freed_too_late = false;
  return true;
}

void on_low(void *context, const struct quarry_request *request) {
  check_hook(context, request);
  require(quarry_stat(ref.heap, QUARRY_POOL_FREE) < ref.config.low_water);
  run.tally->lows++;
  if (run.finishing || !one_in(8)) return;
  make_room();
  if (!ref.unknown && has_room(2) && one_in(4))
    alloc_with(REQUEST(.size = choose_size(), .flags = QUARRY_TRY));
}

static bool can_lend(size_t size) {
  if (run.shape.longest_piece && size > run.shape.longest_piece) return false;
  return size <= run.shape.most_lent - ref.lent && ref.piece_count < MOST_PIECES;
}

/* A piece often touches another, or a region. */
void *get_pages(void *context, size_t size, size_t align, const struct quarry_request *request) {
  check_hook(context, request);
  require(size && size % PAGE == 0 && align >= PAGE && !(align & (align - 1)));
  run.asked++;
  if (run.finishing) return NULL;
  if (one_in(8)) {
    run.is_lending = true;
    make_room();
    run.is_lending = false;
    /* A drain and another attempt are sure to follow only the first refusal. */
    if (run.asked > 1 || request->flags & QUARRY_NO_DRAIN) ref.freed_too_late = true;
  }
  if (one_in(4) || !can_lend(size)) return NULL;
  char *base = (char *)((uintptr_t)choose_region(size).base & -align);
  if (base < run.shape.arena || reference_region(&ref, base, size)) return NULL;
  const struct region piece = {base, size, .is_piece = true, .call = run.calls};
  prepare(piece);
  add(piece);
  ref.lent += size;
  run.tally->pieces++;
  return base;
}

/* The call of quarry_release that is running, if any. */
static struct release { size_t gone, longest; } * release;

void put_pages(void *context, void *base, size_t size) {
  begin_hook();
  const struct region *piece = reference_region(&ref, base, 1);
  require(context == &run.faults);
  require(piece && piece->is_piece && piece->base == base && piece->size == size);
  require(reference_rank(&ref, base) == reference_rank(&ref, piece->base + size));
  require(!stays_zero() || is_as_prepared(*piece));
  check_change_of_use(base, size, NULL);
  ref.regions[piece - ref.regions] = ref.regions[--ref.region_count];
  ref.piece_count--;
  ref.lent -= size;
  memset(base, 0xdb, size);
  memset(&run.tags[((char *)base - run.shape.arena) / PAGE], 0, size / PAGE);
  if (!release) {
    run.tally->repayments++;
    return;
  }
  release->gone += size;
  if (size > release->longest) release->longest = size;
  run.tally->releases++;
}

void release_up_to(size_t bytes) {
  struct release now = {0};
  release = &now;
  run.host_drains++;
  const size_t said = quarry_release(ref.heap, bytes);
  release = NULL;
  require(said == now.gone);
  require(!now.gone || now.gone - now.longest < bytes);
  if (now.gone < bytes) reference_justify_pieces(&ref);
}

void step_release(void) { release_up_to(one_in(2) ? SIZE_MAX : choose(256 * KIB)); }
