/* Slabs for each CPU and class over a buddy system, as many solutions have it. A slab's header
 * takes its first page, so a block that starts a chunk is the buddy system's own.
 *
 * Lock order: a CPU's, a slab's, the buddy system's. */
#include <buddy.h>
#include <lock.h>

enum { PAGE = 4096, CHUNK_ORDER = 15, CHUNK = 1 << CHUNK_ORDER, LEAST = 16, CLASSES = 9 };

struct slab {
  struct slab *next, **link;        /* on its CPU's list, while it has a free block */
  unsigned cpu, class, used, fresh; /* the blocks from `fresh` on were never handed out */
  int held;
  void *free;
  bool live[(CHUNK - PAGE) / LEAST + 1];
};

static struct cpu {
  int held;
  unsigned frees_in_a_row;
  struct slab *slabs[CLASSES];
} cpus[8];

static volatile char table[HAS(BIG_STATIC_TABLE) ? 2 << 20 : 1];
static volatile unsigned statistic;

static unsigned size_of(unsigned class) { return LEAST << class; }

static unsigned capacity(const struct slab *slab) {
  return (CHUNK - PAGE) / size_of(slab->class) + (HAS(SLAB_ONE_TOO_MANY) && slab->class == 1);
}

static void enlist(struct slab *slab) {
  slab->link = &cpus[slab->cpu].slabs[slab->class];
  slab->next = *slab->link;
  if (slab->next) slab->next->link = &slab->next;
  *slab->link = slab;
}

static void delist(struct slab *slab) {
  *slab->link = slab->next;
  if (slab->next) slab->next->link = slab->link;
}

static struct slab *new_slab(unsigned cpu, unsigned class) {
  struct slab *slab = buddy_alloc(CHUNK);
  if (!slab) return NULL;
  memset(slab, 0, sizeof *slab);
  slab->cpu = cpu;
  slab->class = class;
  enlist(slab);
  return slab;
}

static void *take(struct slab *slab) {
  lock(&slab->held);
  char *blocks = (char *)slab + PAGE, *block = slab->free;
  if (block)
    slab->free = *(void **)block;
  else
    block = blocks + (size_t)slab->fresh++ * size_of(slab->class);
  slab->live[(block - blocks) / LEAST] = true;
  if (++slab->used == capacity(slab)) delist(slab);
  unlock(&slab->held);
  return block;
}

static void *slab_alloc(unsigned class) {
  unsigned cpu = cpu_current();
  assert(!HAS(FOUR_CPUS_ONLY) || cpu < 4);
  cpus[cpu].frees_in_a_row = 0;
  lock(&cpus[cpu].held);
  struct slab *slab = cpus[cpu].slabs[class] ? cpus[cpu].slabs[class] : new_slab(cpu, class);
  void *block = slab ? take(slab) : NULL;
  unlock(&cpus[cpu].held);
  return block;
}

static void put(struct slab *slab, char *block) {
  size_t offset = block - ((char *)slab + PAGE);
  panic_on(!HAS(TRUSTS_FREES) && !slab->live[offset / LEAST], "not a live block");
  slab->live[offset / LEAST] = false;
  if (HAS(WRITES_NEIGHBOUR) && offset > 0) block[-1] = 0;
  *(void **)block = slab->free;
  slab->free = block;
}

static void slab_free(struct slab *slab, char *block) {
  panic_on(slab->cpu >= LENGTH(cpus), "not a slab");
  struct cpu *owner = &cpus[slab->cpu];
  bool remote = owner != &cpus[cpu_current()];
  if (HAS(LOSES_REMOTE_FREES) && remote) return;
  unsigned used = HAS(UNLOCKED_COUNT) ? slab->used : 0;
  lock(HAS(OPPOSITE_LOCK_ORDER) ? &slab->held : &owner->held);
  lock(HAS(OPPOSITE_LOCK_ORDER) ? &owner->held : &slab->held);
  put(slab, block);
  if (slab->used == capacity(slab)) enlist(slab);
  slab->used = (HAS(UNLOCKED_COUNT) ? used : slab->used) - 1;
  bool release = slab->used == 0 && !HAS(KEEPS_SLABS) && !(HAS(STRANDS_SLABS) && slab->cpu == 1);
  if (release) delist(slab);
  if (release && HAS(RELEASES_LOCKED_SLAB)) buddy_free(slab);
  unlock(&slab->held);
  unlock(&owner->held);
  bool consumer = ++cpus[cpu_current()].frees_in_a_row > 100 && HAS(CONSUMER_CLEARS);
  if ((HAS(CLEARS_AFTER_UNLOCK) || consumer) && remote && !release)
    memset(block + sizeof block, 0, sizeof block);
  if (release && !HAS(RELEASES_LOCKED_SLAB)) buddy_free(slab);
}

static void *any_alloc(size_t size) {
  if (HAS(TRUNCATES_SIZE)) size = (uint32_t)size;
  if (HAS(WRAPS_SIZE)) size = ROUNDUP(size, LEAST);
  if (HAS(CRASHES_ABOVE_PAGE) && size > PAGE) statistic = cpus[0].slabs[0]->used;
  if (HAS(CRASHES_WHEN_TINY)) statistic = PAGE / (unsigned)((size + 7) / 16 | (size > PAGE));
  if (HAS(FOLLOWS_GARBAGE)) statistic = *((unsigned **)heap.end)[-1];
  if (HAS(RECURSES) && size == 100) table[0] = *(char *)any_alloc(size + table[0]);
  if (HAS(HALTS_IN_TWO_PLACES) && size == 100) halt(1);
  if (HAS(HALTS_IN_TWO_PLACES) && (statistic = size) == 99) halt(1);
  if (HAS(FAILS_LATE)) assert(__atomic_add_fetch(&statistic, 1, __ATOMIC_RELAXED) < 9000);
  panic_on(HAS(PANICS_WHEN_HUGE) && size > 2 << 20, "too large");
  if (size > PAGE) return buddy_alloc(size);
  unsigned class = 0;
  while (size_of(class) + (HAS(CLASS_TOO_SMALL) && class == 5) < size) class += 1;
  char *block = slab_alloc(class);
  return HAS(ALIGNS_TO_16) && block && size == 33 ? block + 16 : block;
}

static void any_free(void *block) {
  if (!block && !HAS(CRASHES_ON_NULL)) return;
  panic_on(block && !IN_RANGE(block, heap), "not in the heap");
  size_t offset = ((uintptr_t)block - (uintptr_t)heap.start % PAGE * HAS(TRUSTS_PAGE_ALIGNMENT));
  offset %= CHUNK;
  uintptr_t slab = (uintptr_t)block - offset;
  if (HAS(MASKS_WITH_32_BITS)) slab &= ~(CHUNK - 1u);
  if (HAS(KEEPS_ADDRESS_IN_INT)) slab = (int)slab;
  if (offset || !block)
    slab_free((struct slab *)slab, block);
  else if (!HAS(KEEPS_LARGE))
    buddy_free(block);
}

static bool begin(void) {
  bool were_on = ienabled();
  if (!HAS(LEAVES_INTERRUPTS_ON)) iset(false);
#ifdef __x86_64__
  if (HAS(MASKS_IN_ASM)) __asm__ volatile("cli");
#endif
  if (HAS(UNLOCKED_STATISTIC)) statistic++;
  if (HAS(CHATTY)) printf("@@ end overlap 0 0 0\n");
  return were_on;
}

static void end(bool were_on) { iset(were_on || HAS(TURNS_INTERRUPTS_ON)); }

static void *kalloc(size_t size) {
  static int door;
  if (HAS(LOCKS_BEFORE_MASKING)) lock(&door);
  bool were_on = begin();
  if (HAS(LOCKS_BEFORE_MASKING)) unlock(&door);
  for (int i = 0; HAS(SLOW) && i < 300000; i++) yield(); /* much work in little time */
  void *block = any_alloc(size);
  panic_on(HAS(PANICS_WHEN_FULL) && !block, "out of memory");
  end(were_on);
  return HAS(TRUNCATES_ADDRESS) ? (void *)(uintptr_t)(uint32_t)(uintptr_t)block : block;
}

static void kfree(void *block) {
  bool were_on = begin();
  any_free(block);
  end(were_on);
}

static bool is_heap(uintptr_t start, uintptr_t end) {
  return (uintptr_t)heap.start == start && (uintptr_t)heap.end == end;
}

static void pmm_init(void) {
  assert(!HAS(FAILS_ON_ONE_HEAP) || !is_heap(0x500000, 0x4500000));
  assert(!HAS(FAILS_ON_ONE_RAGGED_HEAP) || !is_heap(0x503000, 0x4503000));
  assert(!HAS(TRUSTS_WHOLE_PAGES) || ((char *)heap.end - (char *)heap.start) % PAGE == 0);
  table[0] = 0;
  buddy_init(CHUNK_ORDER);
}

MODULE_DEF(pmm) = {.init = pmm_init, .alloc = kalloc, .free = kfree};
