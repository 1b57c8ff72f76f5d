/* The host's hooks, reclaim and on_fault. */
#include "quarry_port.h"
#include "test.h"

struct host {
  quarry_t *heap;
  struct test_blocks hoard;
  unsigned masked; /* as the caller has it */
  unsigned calls;
  struct quarry_request request; /* as the hook last saw it */
  bool (*act)(struct host *host, unsigned attempt);
};

static bool reclaim(void *context, const struct quarry_request *request, unsigned attempt) {
  struct host *host = context;
  assert_int_equal(attempt, host->calls++);
  assert_int_equal(test_port.masked, host->masked);
  assert_int_equal(quarry_trim(host->heap), 0);
  test_unlocked(host->heap);
  host->request = *request;
  return host->act && host->act(host, attempt);
}

static void start_full(struct host *host) {
  host->heap = test_heap_with(MIB, CONFIG(.cpus = 2, .context = host, .reclaim = reclaim));
  host->hoard = test_fill(host->heap, 2000);
}

static void *insist(struct host *host, size_t size) {
  return quarry_alloc_with(host->heap, REQUEST(.size = size, .flags = QUARRY_RECLAIM));
}

TEST(reclaim_runs_only_when_asked_for) {
  struct host host = {0};
  start_full(&host);
  assert_null(quarry_alloc(host.heap, PAGE));
  assert_null(quarry_alloc_with(host.heap, REQUEST(.size = PAGE, .flags = QUARRY_ZERO)));
  assert_null(quarry_realloc(host.heap, host.hoard.at[0], REQUEST(.size = SLAB)));
  assert_null(insist(&host, 0));
  assert_null(
      quarry_alloc_with(host.heap, REQUEST(.size = 8, .align = 3, .flags = QUARRY_RECLAIM)));
  assert_int_equal(host.calls, 0);
}

TEST(the_reclaim_flag_needs_no_hook) {
  struct host host = {.heap = test_heap(MIB, 1)};
  assert_non_null(insist(&host, 8));
  assert_null(insist(&host, MIB));
}

TEST_EACH(reclaim_is_not_asked_while_a_cache_has_memory, size, SAMPLE_SIZES) {
  struct host host = {0};
  start_full(&host);
  test_free_all(host.heap, host.hoard);
  const size_t count = test_capacity(host.heap, size);
  test_port.cpu = 1;
  size_t served = 0;
  while (insist(&host, size)) served++;
  assert_int_equal(host.calls, 1);
  assert_null(quarry_alloc(host.heap, size));
  assert_true(test_padded || size > PAGE || quarry_stat(host.heap, QUARRY_BYTES_FREE) == 0);
  /* How many tiny blocks fit depends on the past: a slab that gives up pages keeps its header. */
  assert_true(size < KIB || served + test_padded >= count);
}

TEST_EACH(reclaim_sees_the_request_and_the_callers_interrupt_state, masked, false, true) {
  struct host host = {.masked = masked};
  start_full(&host);
  const struct quarry_request request = {5000,  64, UINTPTR_MAX, QUARRY_RECLAIM | QUARRY_ZERO,
                                         &host, 7};
  const uintptr_t state = masked ? quarry_port_irq_save() : 0;
  assert_null(quarry_alloc_with(host.heap, &request));
  if (masked) quarry_port_irq_restore(state);
  assert_int_equal(host.calls, 1);
  assert_true(host.request.size == 5000 && host.request.align == 64);
  assert_true(host.request.below == UINTPTR_MAX && host.request.flags == request.flags);
  assert_true(host.request.caller == &host && host.request.host == 7);
}

static bool try_thrice(struct host *host, unsigned attempt) { return host && attempt < 3; }

TEST(reclaim_is_asked_until_it_gives_up) {
  struct host host = {.act = try_thrice};
  start_full(&host);
  const uint64_t failed = quarry_stat(host.heap, QUARRY_FAILED_ALLOCS);
  assert_null(insist(&host, PAGE));
  assert_int_equal(host.calls, 4);
  assert_int_equal(quarry_stat(host.heap, QUARRY_FAILED_ALLOCS), failed + 1);
}

/* On another CPU than the caller's, so that the retry has to drain again. */
static bool free_one(struct host *host, unsigned attempt) {
  if (attempt >= host->hoard.count) return false;
  const unsigned cpu = test_port.cpu;
  free_on(host->heap, !cpu, host->hoard.at[attempt]);
  test_port.cpu = cpu;
  return true;
}

TEST_EACH(what_reclaim_frees_is_found, size, 2000, PAGE, 3 * PAGE, 9 * PAGE) {
  for (unsigned cpu = 0; cpu < 2; cpu++) {
    struct host host = {.act = free_one};
    start_full(&host);
    const uint64_t failed = quarry_stat(host.heap, QUARRY_FAILED_ALLOCS);
    test_port.cpu = cpu;
    assert_non_null(insist(&host, size));
    assert_in_range(host.calls, 1, 64);
    assert_int_equal(quarry_stat(host.heap, QUARRY_FAILED_ALLOCS), failed);
    test_audit(host.heap);
  }
}

static bool grow(struct host *host, unsigned attempt) {
  quarry_free(host->heap, host->hoard.at[1]);
  assert_non_null(quarry_alloc(host->heap, 2000));
  assert_null(quarry_alloc(host->heap, 2000));
  return attempt == 0 && quarry_add_region(host->heap, test_memory(4 * MIB), 4 * MIB) == QUARRY_OK;
}

TEST(reclaim_may_allocate_free_and_add_a_region) {
  struct host host = {.act = grow};
  start_full(&host);
  assert_non_null(insist(&host, 3 * MIB));
  assert_int_equal(host.calls, 1);
  test_audit(host.heap);
}

TEST(realloc_reclaims_too) {
  struct host host = {.act = grow};
  start_full(&host);
  test_garbage(host.hoard.at[0], 2000);
  const struct quarry_request request = {.size = MIB, .flags = QUARRY_RECLAIM};
  char *block = quarry_realloc(host.heap, host.hoard.at[0], &request);
  assert_true(block && test_is_garbage(block, 2000));
  assert_int_equal(host.calls, 1);
}

static void use_the_heap(void *context, const struct quarry_fault *fault) {
  struct host *host = context;
  host->calls++;
  test_unlocked(host->heap);
  quarry_free(host->heap, quarry_alloc(host->heap, 9 * PAGE));
  if (fault->why == QUARRY_INTERIOR) quarry_free(host->heap, fault->block.base);
}

TEST_EACH(on_fault_may_use_the_heap, size, SAMPLE_SIZES) {
  struct host host = {0};
  host.heap = test_heap_with(MIB, CONFIG(.cpus = 2, .context = &host, .on_fault = use_the_heap));
  for (unsigned cpu = 0; cpu < 2; cpu++) {
    char *block = alloc_on(host.heap, 0, size);
    free_on(host.heap, cpu, block + 1);
    quarry_free(host.heap, block);
    quarry_free(host.heap, &host);
    assert_null(quarry_realloc(host.heap, block, REQUEST(.size = 8)));
  }
  assert_int_equal(host.calls, 8);
  test_audit_empty(host.heap);
}
