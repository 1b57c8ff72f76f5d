/* pmm->alloc and pmm->free, with every block checked: alignment, bounds, overlap and contents. */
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

/* A handler's calls are no sign of life: they go on while the code that it interrupted hangs. */
static void count(const struct actor *self, unsigned long long *calls, size_t size) {
  if ((++*calls % CALLS_PER_HEARTBEAT == 0 || size >= SLOW_SIZE) && !self->in_handler) heartbeat();
}

static void expect_interrupts(bool enabled, const char *call) {
  if (ienabled() != enabled) fail("%s switched interrupts %s", call, enabled ? "off" : "on");
}

static void expect_sound(struct block block, enum check_result result) {
  if (result == CHECK_OK) return;
  fail("the block of %zu bytes at %p, allocated on CPU %d, %s", (size_t)block.size, block.base,
       (int)block.cpu, check_result_text(result));
}

struct block try_take(struct actor *self, size_t size) {
  bool enabled = ienabled();
  struct block block = {pmm->alloc(size), size, peek(self->cpu)};
  expect_interrupts(enabled, "pmm->alloc");
  if (block.base)
    expect_sound(block, checker_claim(&checker, block.base, size, pmm_alignment(size)));
  count(self, block.base ? &self->counts.allocs : &self->counts.nulls, size);
  return block;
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
  pmm->free(block.base);
  expect_interrupts(enabled, "pmm->free");
  self->counts.crossed += block.cpu != peek(self->cpu);
  count(self, &self->counts.frees, block.size);
}
