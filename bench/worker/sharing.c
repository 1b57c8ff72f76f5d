/* The meter of an allocator that was compiled with -fsanitize=thread: these hooks stand in
 * for the sanitizer's library, and follow every load and store through a model of the caches.
 *
 * A write is shared if another CPU has touched its line since this CPU last wrote it: hardware
 * would have to take the line from that CPU. Caches never evict, which can only add to the count.
 * For simulated CPUs only, so nothing here needs to be atomic. */
#include <dlfcn.h>
#include <inttypes.h>
#include <stdio.h>

#include "cpus.h"
#include "meter.h"
#include "system.h"

enum { LINE = 64, LINES = 1 << 23, SITES = 1 << 12, SEVERAL = MOST_CPUS };

/* A cache line, or a place in the code. */
struct entry {
  uintptr_t key;
  uint32_t shared_writes;
  uint16_t holder; /* of a line: a CPU, or SEVERAL */
};

static struct table {
  struct entry *entries;
  size_t size, used; /* the size is a power of two */
} lines = {.size = LINES}, sites = {.size = SITES};

static enum { BOOTING, WARMING, COUNTING } stage;

static struct entry busiest; /* the count of that line, under the key of a site that writes it */

static inline struct entry *find(struct table *table, uintptr_t key) {
  /* Neighbours stay together, which spares the real caches. */
  size_t slot = (key / 256 * 0x9e3779b97f4a7c15u >> 32) + key % 256;
  struct entry *entry;
  do entry = &table->entries[slot++ & (table->size - 1)];
  while (entry->key && entry->key != key);
  if (entry->key) return entry;
  if (++table->used > table->size / 2) die("too many cache lines to follow");
  *entry = (struct entry){.key = key, .holder = this_cpu};
  return entry;
}

static void load(const void *address, size_t size) {
  if (stage == BOOTING) return;
  for (uintptr_t at = (uintptr_t)address / LINE; at * LINE < (uintptr_t)address + size; at++) {
    struct entry *line = find(&lines, at);
    if (line->holder != this_cpu) line->holder = SEVERAL;
  }
}

static void store(const void *address, size_t size, const void *code) {
  if (stage == BOOTING) return;
  for (uintptr_t at = (uintptr_t)address / LINE; at * LINE < (uintptr_t)address + size; at++) {
    struct entry *line = find(&lines, at);
    if (line->holder != this_cpu && stage == COUNTING) {
      struct entry *site = find(&sites, (uintptr_t)code - 1);
      site->shared_writes++;
      line->shared_writes++;
      if (line->shared_writes > busiest.shared_writes)
        busiest = (struct entry){.key = site->key, .shared_writes = line->shared_writes};
    }
    line->holder = this_cpu;
  }
}

#define STORE(address, size) store(address, size, __builtin_return_address(0))

#define UPDATE_HOOK(bits, name, result)                                                            \
  uint##bits##_t __tsan_atomic##bits##_##name(uint##bits##_t *at, uint##bits##_t value) {          \
    uint##bits##_t old = *at;                                                                      \
    STORE(at, sizeof old);                                                                         \
    *at = result;                                                                                  \
    return old;                                                                                    \
  }

/* Even a compare-and-swap that fails takes the line. */
#define SWAP_HOOK(bits, name)                                                                      \
  bool __tsan_atomic##bits##_##name(uint##bits##_t *at, uint##bits##_t *expected,                  \
                                    uint##bits##_t value) {                                        \
    STORE(at, sizeof value);                                                                       \
    return __atomic_compare_exchange_n(at, expected, value, false, 0, 0);                          \
  }

#define PLAIN_HOOKS(bytes)                                                                         \
  void __tsan_read##bytes(const void *at) { load(at, bytes); }                                     \
  void __tsan_write##bytes(const void *at) { STORE(at, bytes); }

/* The callers also pass memory orders, which one thread can ignore. */
#define HOOKS(bytes, bits)                                                                         \
  PLAIN_HOOKS(bytes)                                                                               \
  uint##bits##_t __tsan_atomic##bits##_load(const uint##bits##_t *at) {                            \
    load(at, bytes);                                                                               \
    return *at;                                                                                    \
  }                                                                                                \
  UPDATE_HOOK(bits, store, value)                                                                  \
  UPDATE_HOOK(bits, exchange, value)                                                               \
  UPDATE_HOOK(bits, fetch_add, old + value)                                                        \
  UPDATE_HOOK(bits, fetch_sub, old - value)                                                        \
  UPDATE_HOOK(bits, fetch_or, old | value)                                                         \
  UPDATE_HOOK(bits, fetch_xor, old ^ value)                                                        \
  UPDATE_HOOK(bits, fetch_and, (old & value))                                                      \
  SWAP_HOOK(bits, compare_exchange_weak)                                                           \
  SWAP_HOOK(bits, compare_exchange_strong)

HOOKS(1, 8)
HOOKS(2, 16)
HOOKS(4, 32)
HOOKS(8, 64)
PLAIN_HOOKS(16)

void __tsan_read_range(const void *at, size_t size) { load(at, size); }
void __tsan_write_range(const void *at, size_t size) { STORE(at, size); }
void __tsan_atomic_thread_fence(void) {}
void __tsan_atomic_signal_fence(void) {}
void __tsan_init(void) {}

static void open_tables(void) {
  lines.entries = map_scratch(LINES * sizeof *lines.entries);
  sites.entries = map_scratch(SITES * sizeof *sites.entries);
}

static void *first_alloc(size_t size) {
  if (stage == BOOTING) stage = WARMING;
  return metered->own.alloc(size);
}

static void start(void) { stage = COUNTING; }

static void wrap(struct allocator *a) { a->alloc = first_alloc; }

/* As addr2line wants it. */
static uintptr_t offset_in_library(uintptr_t code) {
  Dl_info library;
  return dladdr((void *)code, &library) ? code - (uintptr_t)library.dli_fbase : 0;
}

static void report(uint64_t pairs) {
  printf("calls %" PRIu64 "\nbusiest_line %" PRIu32 "\nbusiest_site %" PRIuPTR "\n", 2 * pairs,
         busiest.shared_writes, offset_in_library(busiest.key));
  for (const struct entry *site = sites.entries; site < sites.entries + SITES; site++)
    if (site->key)
      printf("%#" PRIxPTR " %" PRIu32 "\n", offset_in_library(site->key), site->shared_writes);
}

const struct meter meters[] = {
    {"sharing", open_tables, wrap, .start = start, .report = report},
    {0},
};
