/* What any allocating call may do to the pool, to other CPUs and with the hooks; and the steps that
 * probe the pool's figures. */
#include "inspect.h"
#include "run.h"

static uint64_t pool_free(void) { return quarry_stat(ref.heap, QUARRY_POOL_FREE); }

static bool spares_others(unsigned flags) { return flags & (QUARRY_TRY | QUARRY_NO_DRAIN); }

static uint64_t disturbances(void) {
  struct qr_counters counters;
  qr_inspect_counters(ref.heap, &counters);
  return counters.steals + test_port.fences;
}

struct call begin_call(unsigned flags) {
  const struct call call = {.flags = flags,
                            .refills = 1,
                            .nothing_parked = run.nothing_parked,
                            .pool = pool_free(),
                            .disturbances = spares_others(flags) ? disturbances() : 0,
                            .lows = run.tally->lows,
                            .host_drains = run.host_drains};
  run.nothing_parked = false;
  run.calls++;
  run.asked = 0;
  ref.freed_too_late = false;
  if (flags & QUARRY_TRY) run.quiet++;
  return call;
}

static void check_low_water(const struct call *call) {
  const unsigned long lows = run.tally->lows - call->lows;
  require(lows <= call->refills);
  /* What was parked may have lifted the pool over its low water before the call took any pages. */
  const bool stayed_low = ref.config.low_water > (call->nothing_parked ? call->pool : ref.usable);
  if (stayed_low && pool_free() < call->pool && !(call->flags & QUARRY_TRY)) require(lows > 0);
}

void end_call(const struct call *call) {
  if (call->flags & QUARRY_TRY) run.quiet--;
  if (spares_others(call->flags) && run.host_drains == call->host_drains)
    require(disturbances() == call->disturbances);
  if (pool_free() < call->pool && pool_free() < ref.config.reserve) {
    require(call->flags & QUARRY_URGENT);
    run.tally->urgent++;
  }
  check_low_water(call);
}

void begin_hook(void) { require(!run.quiet && test_port.masked == run.masked); }

static bool is_starved(void) { return 2 * pool_free() < ref.config.reserve; }

/* An urgent request parks nothing that an ordinary one could then take. */
static void probe_starved_heap(void) {
  const size_t size = choose_size();
  alloc_with(REQUEST(.size = size, .flags = QUARRY_URGENT | QUARRY_TRY));
  const bool is_served = alloc_with(REQUEST(.size = size, .flags = QUARRY_TRY));
  /* A padded build may have fed the pool with guard pages. */
  require(!is_served || (test_padded && !is_starved()));
}

void step_trim(void) {
  require(quarry_trim(ref.heap) % PAGE == 0);
  require(quarry_trim(ref.heap) == 0);
  for (const struct cache *cache = ref.caches; cache < ref.caches + COUNT(ref.caches); cache++)
    if (cache->handle && !cache->live && !cache->config.quiesce)
      require(quarry_cache_stat(cache->handle, QUARRY_BYTES_TOTAL) == 0);
  if (is_starved()) {
    probe_starved_heap();
    return;
  }
  run.nothing_parked = true;
  alloc_plain(choose_size());
  run.nothing_parked = false;
}

void step_largest(void) {
  const size_t largest = quarry_stat(ref.heap, QUARRY_POOL_LARGEST);
  if (!largest) return;
  require(largest + ref.config.reserve <= pool_free());
  const struct call call = begin_call(QUARRY_TRY);
  void *block = quarry_alloc_with(ref.heap, REQUEST(.size = largest, .flags = QUARRY_TRY));
  require(block);
  quarry_free(ref.heap, block);
  end_call(&call);
}

void step_reset_least_free(void) {
  quarry_reset_least_free(ref.heap);
  run.least_free = pool_free();
  require(quarry_stat(ref.heap, QUARRY_POOL_LEAST_FREE) == run.least_free);
}

void check_least_free(void) {
  const uint64_t least = quarry_stat(ref.heap, QUARRY_POOL_LEAST_FREE);
  require(least <= run.least_free && least <= pool_free());
  run.least_free = least;
}
