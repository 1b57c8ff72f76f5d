/* The course's design: 32 KB slabs whose first 4 KB is a header with a bitmap and a count, on a
 * list for each CPU and class. A block above 4 KB is an aligned run of slab-sized chunks. No slab's
 * block starts a chunk, so the address tells the two apart.
 *
 * Lock order: a CPU's, then a slab's or the pool's. */
#include "spinlock.h"

#define CHUNK ((uintptr_t)32768)
#define CLASSES 12 /* class c holds blocks of 2 << c bytes */
#define LARGEST ((size_t)16 << 20)

struct slab {
  struct slab *next; /* under the owning CPU's lock */
  unsigned shift, capacity;
  spinlock_t lock;
  unsigned used; /* written under lock; the owner's search reads it without */
  uint32_t bitmap[(CHUNK - PAGE) / 2 / 32];
};

static struct cpu {
  _Alignas(64) spinlock_t lock;
  struct slab *slabs[CLASSES];
} cpus[MAX_CPUS];

static struct {
  _Alignas(64) spinlock_t lock;
  uint16_t *run; /* for each chunk, the length of the block that it is part of; 0 if free */
  uintptr_t base;
  size_t chunks, first_free; /* no chunk below first_free is free */
} pool;

static bool all_free(size_t first, size_t count) {
  while (count > 0 && pool.run[first + count - 1] == 0) count--;
  return count == 0;
}

/* First fit. The size is a power of two, and the block is aligned to it. */
static void *pool_alloc(size_t size) {
  size_t count = size / CHUNK;
  spin_lock(&pool.lock);
  while (pool.first_free < pool.chunks && pool.run[pool.first_free]) pool.first_free++;
  size_t at = (round_up(pool.base + pool.first_free * CHUNK, size) - pool.base) / CHUNK;
  while (at + count <= pool.chunks && !all_free(at, count)) at += count;
  bool found = at + count <= pool.chunks;
  for (size_t i = 0; found && i < count; i++) pool.run[at + i] = count;
  spin_unlock(&pool.lock);
  return found ? (void *)(pool.base + at * CHUNK) : NULL;
}

static void pool_free(void *block) {
  size_t at = ((uintptr_t)block - pool.base) / CHUNK;
  spin_lock(&pool.lock);
  for (size_t i = pool.run[at]; i > 0; i--) pool.run[at + i - 1] = 0;
  if (at < pool.first_free) pool.first_free = at;
  spin_unlock(&pool.lock);
}

static unsigned used(struct slab *slab) { return __atomic_load_n(&slab->used, __ATOMIC_RELAXED); }

static struct slab *new_slab(struct slab **list, unsigned shift) {
  struct slab *slab = pool_alloc(CHUNK);
  if (!slab) return NULL;
  slab->shift = shift;
  slab->capacity = (CHUNK - PAGE) >> shift;
  slab->lock.held = 0;
  slab->used = 0;
  /* Volatile, or the compiler calls memset, which the course's klib leaves as a stub. */
  for (unsigned word = 0; word * 32 < slab->capacity; word++)
    *(volatile uint32_t *)&slab->bitmap[word] = 0;
  slab->next = *list;
  *list = slab;
  return slab;
}

/* Only the holder of the CPU's lock takes blocks, so a slab that was seen not full stays so. */
static void *take_block(struct slab *slab) {
  spin_lock(&slab->lock);
  unsigned word = 0;
  while (slab->bitmap[word] == ~0u) word++;
  uint32_t clear = ~slab->bitmap[word];
  unsigned bit = 0;
  for (unsigned half = 16; half > 0; half /= 2) /* ctz would need libgcc on RISC-V */
    bit += (clear >> bit & ((1u << half) - 1)) ? 0 : half;
  slab->bitmap[word] |= 1u << bit;
  __atomic_store_n(&slab->used, used(slab) + 1, __ATOMIC_RELAXED);
  spin_unlock(&slab->lock);
  return (char *)slab + PAGE + ((size_t)(word * 32 + bit) << slab->shift);
}

static void *slab_alloc(struct cpu *cpu, unsigned shift, bool may_grow) {
  struct slab **list = &cpu->slabs[shift - 1];
  spin_lock(&cpu->lock);
  struct slab *slab = *list;
  while (slab && used(slab) == slab->capacity) slab = slab->next;
  if (!slab && may_grow) slab = new_slab(list, shift);
  void *block = slab ? take_block(slab) : NULL;
  spin_unlock(&cpu->lock);
  return block;
}

static void slab_free(void *block) {
  struct slab *slab = (void *)((uintptr_t)block & ~(CHUNK - 1));
  spin_lock(&slab->lock);
  size_t index = ((uintptr_t)block - (uintptr_t)slab - PAGE) >> slab->shift;
  slab->bitmap[index / 32] &= ~(1u << index % 32);
  __atomic_store_n(&slab->used, used(slab) - 1, __ATOMIC_RELAXED);
  spin_unlock(&slab->lock);
}

/* Under the slab's lock, so that the last free has finished with the slab before it goes. */
static bool is_empty(struct slab *slab) {
  spin_lock(&slab->lock);
  bool empty = used(slab) == 0;
  spin_unlock(&slab->lock);
  return empty;
}

static void release_empty_slabs(struct cpu *cpu) {
  spin_lock(&cpu->lock);
  for (int list = 0; list < CLASSES; list++) {
    for (struct slab **link = &cpu->slabs[list], *slab; (slab = *link);) {
      if (is_empty(slab)) {
        *link = slab->next;
        pool_free(slab);
      } else {
        link = &slab->next;
      }
    }
  }
  spin_unlock(&cpu->lock);
}

static void *try_alloc(unsigned shift) {
  size_t size = (size_t)1 << shift;
  if (size <= PAGE) return slab_alloc(&cpus[cpu_current()], shift, true);
  return pool_alloc(size < CHUNK ? CHUNK : size);
}

/* Empty slabs go back only when the pool runs dry. The last resort is another CPU's slab. */
static void *alloc_when_dry(unsigned shift) {
  for (int cpu = 0; cpu < cpu_count(); cpu++) release_empty_slabs(&cpus[cpu]);
  void *block = try_alloc(shift);
  for (int cpu = 0; !block && shift <= CLASSES && cpu < cpu_count(); cpu++)
    block = slab_alloc(&cpus[cpu], shift, false);
  return block;
}

static void *kalloc(size_t size) {
  if (size == 0 || size > LARGEST) return NULL;
  unsigned shift = 1;
  while ((size_t)1 << shift < size) shift++;
  bool were_on = mask_interrupts();
  void *block = try_alloc(shift);
  if (!block) block = alloc_when_dry(shift);
  restore_interrupts(were_on);
  return block;
}

static void kfree(void *block) {
  if (!block) return;
  bool were_on = mask_interrupts();
  if ((uintptr_t)block % CHUNK == 0)
    pool_free(block);
  else
    slab_free(block);
  restore_interrupts(were_on);
}

static void pmm_init(void) {
  uintptr_t start = round_up((uintptr_t)heap.start, sizeof *pool.run), end = (uintptr_t)heap.end;
  pool.run = (uint16_t *)start;
  pool.base = round_up(start + (end - start) / CHUNK * sizeof *pool.run, CHUNK);
  pool.chunks = (end - pool.base) / CHUNK;
  for (size_t i = 0; i < pool.chunks; i++) *(volatile uint16_t *)&pool.run[i] = 0;
}

MODULE_DEF(pmm) = {.init = pmm_init, .alloc = kalloc, .free = kfree};
