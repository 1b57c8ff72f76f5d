/* The allocator's calls, with every block checked: alignment, bounds, overlap and contents.
 * The heap is the machine's largest range of RAM, less about an eighth for the checker's shadow. */
#include <workload.h>

enum { CALLS_PER_HEARTBEAT = 256, SLOW_SIZE = 256 << 10, SMALLEST_HEAP = 4 << 20 };

static struct checker checker;

size_t heap_size(void) { return (char *)heap.end - (char *)heap.start; }

/* Words that are right already stay unwritten, so that the host need not back 512 MiB of a 4 GiB
 * machine for a shadow that is mostly never used. */
__attribute__((no_sanitize("thread"))) static void set_words(void *start, size_t size,
                                                             uint64_t value) {
  volatile uint64_t *words = start;
  for (size_t i = 0; i < size / sizeof *words; i++) {
    if (words[i] != value) words[i] = value;
    if (i % (1 << 20) == 0) heartbeat();
  }
}

void *reserve(size_t size) {
  size = ROUNDUP(size, PAGE);
  if (size + SMALLEST_HEAP > heap_size())
    fail("the kernel's own tables leave no room for a heap: raise mem=");
  heap.end = (char *)heap.end - size;
  set_words(heap.end, size, 0);
  return heap.end;
}

/* The bookkeeping and the first slabs go at the heap's top, and must not count on zeroes there. */
void blocks_init(void) {
  void *shadow = reserve(checker_shadow_size(heap_size()));
  checker_add_range(&checker, heap.start, heap_size(), shadow);
  size_t top = ROUNDDOWN(heap_size() / 32, PAGE);
  set_words((char *)heap.end - top, top, 0xa5c3f1e7d9b5977bu);
}

/* An actor's first call is a sign of life, since it may make few. A handler's calls are none: they
 * go on while the code that it interrupted hangs. */
static void count(const struct actor *self, unsigned long long *calls, size_t size) {
  bool is_due = (*calls)++ % CALLS_PER_HEARTBEAT == 0 || size >= SLOW_SIZE;
  if (is_due && !self->in_handler) heartbeat();
}

static void expect_interrupts(bool enabled, const char *call) {
  if (ienabled() != enabled) fail("%s switched interrupts %s", call, enabled ? "off" : "on");
}

static void expect_sound(struct block block, enum check_result result) {
  if (result == CHECK_OK) return;
  fail("the block of %zu bytes at %p, allocated on CPU %d, %s", (size_t)block.size, block.base,
       (int)block.cpu, check_result_text(result));
}

static struct block count_alloc(struct actor *self, struct block block) {
  count(self, block.base ? &self->counts.allocs : &self->counts.nulls, block.size);
  return block;
}

static void count_free(struct actor *self, struct block block) {
  self->counts.crossed += block.cpu != peek(self->cpu);
  count(self, &self->counts.frees, block.size);
}

/* It reads the CPU's number only for the statistics, so a thread may move meanwhile. */
struct actor hook_actor(void) {
  return (struct actor){.cpu = cpu_current(), .in_handler = true};
}

static void *allocate(const struct actor *self, size_t size) {
  if (self->heap) return quarry_alloc(self->heap, size);
  if (!self->is_urgent) return pmm->alloc(size);
  struct quarry_request request = {
      .size = size, .align = pmm_alignment(size), .flags = QUARRY_URGENT};
  return quarry_alloc_with(pmm_heap, &request);
}

struct block try_take(struct actor *self, size_t size) {
  bool enabled = ienabled();
  void *base = allocate(self, size);
  expect_interrupts(enabled, self->heap || self->is_urgent ? "Quarry" : "pmm->alloc");
  struct block block = {base, size, peek(self->cpu)};
  size_t align = self->heap ? plain_alignment(size) : pmm_alignment(size);
  if (base) expect_sound(block, checker_claim(&checker, base, size, align));
  return count_alloc(self, block);
}

struct block take(struct actor *self, size_t size) {
  struct block block = try_take(self, size);
  if (!block.base) fail("NULL for %zu bytes, though the heap has room", size);
  return block;
}

void drop(struct actor *self, struct block block) {
  if (!block.base) return;
  expect_sound(block, checker_release(&checker, block.base, block.size));
  bool enabled = ienabled();
  self->heap ? quarry_free(self->heap, block.base) : pmm->free(block.base);
  expect_interrupts(enabled, self->heap ? "quarry_free" : "pmm->free");
  count_free(self, block);
}

struct block split(struct actor *self, struct block *block, size_t size) {
  bool enabled = ienabled();
  void *base = quarry_split(self->heap ? self->heap : pmm_heap, block->base, size);
  expect_interrupts(enabled, "quarry_split");
  if (base != (char *)block->base + size)
    fail("quarry_split gave %p for the block at %p, after %zu bytes", base, block->base, size);
  expect_sound(*block, checker_release(&checker, block->base, block->size));
  struct block rest = {base, block->size - size, block->cpu};
  block->size = size;
  expect_sound(*block, checker_claim(&checker, block->base, block->size, PAGE));
  expect_sound(rest, checker_claim(&checker, rest.base, rest.size, PAGE));
  return count_alloc(self, rest);
}

struct block try_take_object(struct actor *self, quarry_cache_t *cache,
                             const struct quarry_cache_config *config) {
  bool enabled = ienabled();
  void *base = quarry_cache_alloc(cache);
  expect_interrupts(enabled, "quarry_cache_alloc");
  struct block object = {base, config->size, peek(self->cpu)};
  if (base) expect_sound(object, checker_mark(&checker, base, config->size, config->align));
  return count_alloc(self, object);
}

void drop_object(struct actor *self, quarry_cache_t *cache, struct block object) {
  checker_unmark(&checker, object.base, object.size);
  bool enabled = ienabled();
  quarry_cache_free(cache, object.base);
  expect_interrupts(enabled, "quarry_cache_free");
  count_free(self, object);
}
