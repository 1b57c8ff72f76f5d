/* A stress of pmm by the course's rules, as an os module that needs nothing of klib. */
#include <common.h>

#include "check.h"
#include "checker.h"
#include "sizes.h"

enum { SLOTS = 1024, STEPS = 20000, LARGEST = 16 << 20 };

void pmm_report(void);

static struct checker checker = {.edge = 64, .stride = 1 << 16};

/* Any CPU may take any slot, so most blocks are freed by another CPU than their allocator. */
static struct slot {
  int taken;
  void *block;
  size_t size;
} slots[SLOTS];

static unsigned ticks;

static void *claim(size_t size) {
  bool were_on = ienabled();
  void *block = pmm->alloc(size);
  CHECK(ienabled() == were_on);
  if (!block) return NULL;
  enum check_result result = checker_claim(&checker, block, size, pmm_alignment(size));
  if (result != CHECK_OK) fail(check_result_text(result));
  return block;
}

static void release(void *block, size_t size) {
  bool were_on = ienabled();
  if (block) CHECK(checker_release(&checker, block, size) == CHECK_OK);
  pmm->free(block);
  CHECK(ienabled() == were_on);
}

/* It never waits for a slot, so an interrupt handler may call it. */
static void replace_a_block(struct rng *rng) {
  struct slot *slot = &slots[rng_below(rng, SLOTS)];
  if (atomic_xchg(&slot->taken, 1)) return;
  release(slot->block, slot->size);
  slot->size = size_wide(rng);
  slot->block = claim(slot->size);
  atomic_xchg(&slot->taken, 0);
}

static Context *on_event(Event event, Context *context) {
  if (event.event == EVENT_IRQ_TIMER) {
    struct rng rng = rng_seed(1, __atomic_add_fetch(&ticks, 1, __ATOMIC_RELAXED));
    replace_a_block(&rng);
  }
  return context;
}

/* How many blocks of a size the heap gives before NULL. */
static unsigned capacity(size_t size) {
  unsigned count = 0;
  void **last = NULL;
  for (void **block; (block = pmm->alloc(size)); last = block, count++) *block = last;
  for (void **next; last; last = next) {
    next = *last;
    pmm->free(last);
  }
  return count;
}

static void check_every_boundary(void) {
  for (size_t power = 2; power <= LARGEST; power *= 2) {
    for (size_t size = power - 1; size <= power + 1 && size <= LARGEST; size++) {
      void *first = claim(size), *second = claim(size);
      CHECK(first && second);
      release(first, size);
      release(second, size);
    }
  }
  CHECK(!pmm->alloc(0) && !pmm->alloc(SIZE_MAX) && !pmm->alloc(SIZE_MAX / 2 + 2));
}

static void fill(void *start, void *stop, uint32_t value) {
  for (volatile uint32_t *word = start; (void *)(word + 1) <= stop; word++) *word = value;
}

static void os_init(void) {
  char *stop = heap.end;
  size_t shadow = checker_shadow_size(stop - (char *)heap.start);
  heap.end = (void *)((uintptr_t)(stop - shadow) & ~(uintptr_t)7);
  fill(heap.start, heap.end, 0xdeadbeef);
  fill(heap.end, stop, 0);
  checker_add_range(&checker, heap.start, (char *)heap.end - (char *)heap.start, heap.end);
  pmm->init();
  check_every_boundary();
  cte_init(on_event);
}

static void stress(int cpu) {
  struct rng rng = rng_seed(2, cpu);
  iset(true);
  for (unsigned step = 0; step < STEPS || __atomic_load_n(&ticks, __ATOMIC_RELAXED) < 8; step++)
    replace_a_block(&rng);
  iset(false);
}

static void os_run(void) {
  int cpu = cpu_current();
  unsigned pages = cpu ? 0 : capacity(4096), largest = cpu ? 0 : capacity(LARGEST);
  barrier();
  stress(cpu);
  barrier();
  for (int i = cpu; i < SLOTS; i += cpu_count()) release(slots[i].block, slots[i].size);
  barrier();
  if (cpu)
    for (;;) continue;
  CHECK(largest >= 2 && capacity(LARGEST) == largest && capacity(4096) == pages);
  pmm_report();
  say_number(cpu_count());
  say(" CPUs: ");
  pass();
}

MODULE_DEF(os) = {.init = os_init, .run = os_run};
