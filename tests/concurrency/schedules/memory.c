/* C11's memory model, as far as it can be had without guessing the future.
 *
 * Real memory holds the newest value of each word, and a word's history can undo its stores. A load
 * may go back through every store that has not been seen by anything that happens before it; if it
 * is sequentially consistent, nor by anything before an earlier such store or fence. That covers
 * store buffers, and machines weaker than x86. Vector clocks give happens-before, and so the data
 * races too. */
#include "sim.h"

#include <stdlib.h>
#include <string.h>

enum { WORD = 8, ZONE = 256 << 20, MAX_RECORDS = 1 << 20 };

enum kind { READ, WRITE, ATOMIC_READ, ATOMIC_WRITE, HOST_WRITE };
static const char *const kind_names[] = {"read", "write", "atomic load", "atomic store",
                                         "write by the host"};

/* The kinds that each kind races with. */
static const unsigned conflicts[] = {
    [READ] = 1 << WRITE | 1 << ATOMIC_WRITE | 1 << HOST_WRITE,
    [WRITE] = ~0u,
    [ATOMIC_READ] = 1 << WRITE | 1 << HOST_WRITE,
    [ATOMIC_WRITE] = 1 << READ | 1 << WRITE | 1 << HOST_WRITE,
    [HOST_WRITE] = ~0u,
};

/* A CPU's latest access of one kind to some bits of a word. */
struct access {
  struct access *next;
  uint64_t bits;
  const void *pc;
  enum kind kind;
  unsigned cpu;
  uint32_t time;
};

struct store {
  struct store *older;
  uint64_t bits, before;
  struct clock released; /* what a load that acquires this store learns */
  struct clock seen;     /* when each CPU first saw it; 0 for never */
};

static struct word {
  struct access *accesses;
  struct store *history;
} words[SIM_MEMORY / WORD];
static bool was_atomic[SIM_MEMORY / WORD];
static bool dirty[SIM_MEMORY / SIM_PAGE], unmapped[SIM_MEMORY / SIM_PAGE];

/* The words that have a record, so that a reset need not go through all. */
static struct word *touched[COUNT(words)];
static size_t touched_count;

static struct view {
  struct clock now;
  struct clock fenced;  /* now, as of the last release fence */
  struct clock pending; /* what an acquire fence would add to now */
} views[SIM_CPUS];
static struct clock last_full_fence;
static struct clock consistent; /* the past of every sequentially consistent store and fence */

static struct access accesses[MAX_RECORDS];
static struct store stores[MAX_RECORDS];
static size_t access_count, store_count;
static unsigned staleness; /* in eighths: the chance that a load goes back one more store */

char *sim_memory;
const void *sim_pc;
bool memory_straying[SIM_CPUS];

/* The alignment makes every address the same, modulo all that the core cares about, in each run.
 * The two halves lie in different zones of the index, so that its upper tables come and go too. */
static void allocate(void) {
  char *zones = aligned_alloc(ZONE, 2 * (size_t)ZONE);
  require(zones);
  sim_memory = zones + ZONE - SIM_MEMORY / 2;
  memset(sim_memory, SIM_GARBAGE, SIM_MEMORY);
}

void memory_reset(void) {
  if (!sim_memory) allocate();
  for (size_t page = 0; page < COUNT(dirty); page++) {
    if (!dirty[page]) continue;
    dirty[page] = false;
    memset(sim_memory + page * SIM_PAGE, SIM_GARBAGE, SIM_PAGE);
    memset(&was_atomic[page * SIM_PAGE / WORD], 0, SIM_PAGE / WORD);
  }
  while (touched_count) *touched[--touched_count] = (struct word){0};
  memset(unmapped, 0, sizeof unmapped);
  memset(views, 0, sizeof views);
  for (unsigned cpu = 0; cpu < SIM_CPUS; cpu++) views[cpu].now.of[cpu] = 1;
  last_full_fence = consistent = (struct clock){{0}};
  access_count = store_count = 0;
  staleness = (unsigned)SIM_PICK(0, 1, 4, 7);
}

static void join(struct clock *into, const struct clock *from) {
  for (unsigned cpu = 0; cpu < SIM_CPUS; cpu++)
    if (into->of[cpu] < from->of[cpu]) into->of[cpu] = from->of[cpu];
}

static struct clock release_on(unsigned cpu) {
  const struct clock past = views[cpu].now;
  views[cpu].now.of[cpu]++;
  return past;
}

struct clock memory_release(void) {
  return release_on(sim_cpu);
}
void memory_acquire(const struct clock *clock) { join(&views[sim_cpu].now, clock); }

static bool acquires(int order) { return order != __ATOMIC_RELAXED && order != __ATOMIC_RELEASE; }
static bool releases(int order) { return order >= __ATOMIC_RELEASE; }

static void fence_on(unsigned cpu, int order) {
  struct view *view = &views[cpu];
  if (acquires(order)) join(&view->now, &view->pending);
  if (order == __ATOMIC_SEQ_CST) join(&view->now, &last_full_fence);
  if (releases(order)) view->fenced = release_on(cpu);
  if (order != __ATOMIC_SEQ_CST) return;
  last_full_fence = view->fenced;
  join(&consistent, &view->fenced);
}

void memory_fence(int order) { fence_on(sim_cpu, order); }

void memory_fence_with(unsigned cpu) {
  fence_on(sim_cpu, __ATOMIC_SEQ_CST);
  fence_on(cpu, __ATOMIC_SEQ_CST);
  fence_on(sim_cpu, __ATOMIC_SEQ_CST);
}

static size_t offset_of(const void *address) { return (uintptr_t)address - (uintptr_t)sim_memory; }
static uint64_t *value_at(const void *address) { return (uint64_t *)((uintptr_t)address & -WORD); }
static unsigned shift_of(const void *address) { return (uintptr_t)address % WORD * 8; }

static uint64_t bits_of(const void *address, size_t size) {
  return ~(uint64_t)0 >> (64 - 8 * size) << shift_of(address);
}

char *memory_next_atomic(char *address, char *end) {
  const bool *from = &was_atomic[offset_of(address) / WORD];
  const bool *found = memchr(from, true, (size_t)(end - address) / WORD);
  return found ? address + (found - from) * WORD : end;
}

static _Noreturn void report_race(const void *address, enum kind kind, const struct access *other) {
  sim_fail("data race on +%#zx\n    %s at %s\n    CPU %u's %s at %s", offset_of(address),
           kind_names[kind], sim_source_of(sim_pc), other->cpu, kind_names[other->kind],
           sim_source_of(other->pc));
}

/* Checks an access within one word for races, and notes it. NULL if no history is being kept. */
static struct word *touch(const void *address, size_t size, enum kind kind) {
  const size_t offset = offset_of(address);
  if (offset >= SIM_MEMORY) sim_fail("wild %s at %s", kind_names[kind], sim_source_of(sim_pc));
  if (unmapped[offset / SIM_PAGE])
    sim_fail("%s of +%#zx, which the host has taken back, at %s", kind_names[kind], offset,
             sim_source_of(sim_pc));
  dirty[offset / SIM_PAGE] = true;
  if (kind == ATOMIC_WRITE) was_atomic[offset / WORD] = true;
  if (!sim_racing) return NULL;

  struct word *word = &words[offset / WORD];
  if (kind == ATOMIC_READ && memory_straying[sim_cpu]) return word;
  const struct clock *now = &views[sim_cpu].now;
  const uint64_t bits = bits_of(address, size);
  struct access *same = NULL;
  for (struct access *other = word->accesses; other; other = other->next) {
    if (other->cpu == sim_cpu && other->kind == kind && other->bits == bits) same = other;
    if (other->time > now->of[other->cpu] && other->bits & bits &&
        conflicts[kind] >> other->kind & 1)
      report_race(address, kind, other);
  }
  if (!same) {
    require(access_count < MAX_RECORDS);
    if (!word->accesses) touched[touched_count++] = word;
    same = &accesses[access_count++];
    *same = (struct access){.next = word->accesses, .bits = bits, .kind = kind, .cpu = sim_cpu};
    word->accesses = same;
  }
  same->pc = sim_pc;
  same->time = now->of[sim_cpu];
  return word;
}

/* Call before the memory changes. */
static struct store *record(struct word *word, const void *address, size_t size,
                            struct clock released) {
  require(store_count < MAX_RECORDS);
  struct store *store = &stores[store_count++];
  *store =
      (struct store){word->history, bits_of(address, size), *value_at(address), released, {{0}}};
  store->seen.of[sim_cpu] = views[sim_cpu].now.of[sim_cpu];
  return word->history = store;
}

/* C11 says nothing of a load that meets a plain store. On x86, RISC-V and AArch64, what the storing
 * CPU had acquired from others, or had fenced, is visible everywhere by then. */
static void record_plain(struct word *word, const void *address, size_t size) {
  struct clock released = views[sim_cpu].now;
  released.of[sim_cpu] = views[sim_cpu].fenced.of[sim_cpu];
  record(word, address, size, released);
}

void memory_access(const void *address, size_t size, bool writes) {
  if (offset_of(address) >= SIM_MEMORY) return; /* a stack, or a constant */
  const size_t page = offset_of(address) / SIM_PAGE;
  const bool is_in_one_page = offset_of(address) % SIM_PAGE + size <= SIM_PAGE;
  /* Most accesses come before or after the race, and then there is seldom anything to note. */
  if (!sim_racing && is_in_one_page && dirty[page] && !unmapped[page]) return;
  for (const char *at = address, *end = at + size; at < end; at += size) {
    size = WORD - (uintptr_t)at % WORD;
    if (size > (size_t)(end - at)) size = (size_t)(end - at);
    struct word *word = touch(at, size, writes ? WRITE : READ);
    if (word && writes) record_plain(word, at, size);
  }
}

void memory_host_store(void *address, size_t size, uint64_t value) {
  sim_pc = __builtin_return_address(0);
  struct word *word = touch(address, size, HOST_WRITE);
  if (word) record_plain(word, address, size);
  memcpy(address, &value, size);
}

void memory_unmap(void *base, size_t size) {
  sim_pc = __builtin_return_address(0);
  for (char *page = base; page < (char *)base + size; page += SIM_PAGE) {
    for (char *at = page; dirty[offset_of(page) / SIM_PAGE] && at < page + SIM_PAGE; at += WORD)
      if (words[offset_of(at) / WORD].accesses) touch(at, WORD, HOST_WRITE);
    unmapped[offset_of(page) / SIM_PAGE] = true;
  }
}

void memory_map(void *base, size_t size) {
  memset(&unmapped[offset_of(base) / SIM_PAGE], false, size / SIM_PAGE);
}

static struct store *newest(struct store *store, uint64_t bits) {
  while (store && !(store->bits & bits)) store = store->older;
  return store;
}

static bool is_known(const struct store *store, const struct clock *past) {
  for (unsigned cpu = 0; cpu < SIM_CPUS; cpu++)
    if (store->seen.of[cpu] && store->seen.of[cpu] <= past->of[cpu]) return true;
  return false;
}

static void observe(struct store *store, int order) {
  struct view *view = &views[sim_cpu];
  if (!store) return;
  if (!store->seen.of[sim_cpu]) store->seen.of[sim_cpu] = view->now.of[sim_cpu];
  join(acquires(order) ? &view->now : &view->pending, &store->released);
}

uint64_t memory_load(const void *address, size_t size, int order) {
  const struct word *word = touch(address, size, ATOMIC_READ);
  const uint64_t bits = bits_of(address, size), fresh = *value_at(address) & bits;
  if (!word) return fresh >> shift_of(address);
  uint64_t value = fresh;
  struct store *store = newest(word->history, bits);
  struct clock past = views[sim_cpu].now;
  if (order == __ATOMIC_SEQ_CST) join(&past, &consistent);
  while (store && !is_known(store, &past) && sim_random(8) < staleness) {
    value = store->before & bits;
    store = newest(store->older, bits);
  }
  observe(store, order);
  sim_totals.stale_loads += value != fresh;
  if (sim_tracing)
    sim_trace(value == fresh ? "load" : "STALE", address, value >> shift_of(address));
  return value >> shift_of(address);
}

/* A read-modify-write passes on what the store before it released. */
static void write_atomically(void *address, size_t size, uint64_t value, int order,
                             const struct store *continued) {
  struct word *word = touch(address, size, ATOMIC_WRITE);
  if (word) {
    struct store *store = record(word, address, size, views[sim_cpu].fenced);
    if (releases(order)) store->released = memory_release();
    if (continued) join(&store->released, &continued->released);
    if (order == __ATOMIC_SEQ_CST) join(&consistent, &store->released);
  }
  memcpy(address, &value, size);
  sim_progress();
}

void memory_store(void *address, size_t size, uint64_t value, int order) {
  if (sim_tracing) sim_trace("store", address, value);
  write_atomically(address, size, value, order, NULL);
}

bool memory_cas(void *address, size_t size, uint64_t *expected, uint64_t desired, int order,
                int failure_order) {
  const struct word *word = touch(address, size, ATOMIC_READ);
  const uint64_t bits = bits_of(address, size);
  const uint64_t value = (*value_at(address) & bits) >> shift_of(address);
  const bool swaps = value == *expected;
  struct store *store = word ? newest(word->history, bits) : NULL;
  observe(store, swaps ? order : failure_order);
  if (sim_tracing) sim_trace(swaps ? "swap" : "no swap", address, swaps ? desired : value);
  if (swaps) write_atomically(address, size, desired, order, store);
  *expected = value;
  return swaps;
}
