/* The rules of <linux/slab.h> that a running kernel seldom shows to be broken. SLUB passes too. */
#include <linux/mm.h>
#include <linux/rcupdate.h>
#include <asm/dma.h>

#include "probe.h"

#define EXPECT(condition)                                                                          \
  do {                                                                                             \
    if (!(condition)) seq_printf(out, "line %d: not so: %s\n", __LINE__, #condition);              \
  } while (0)

enum { COUNT = 200, STAMP = 0x5a };
static void *objects[COUNT];

/* A block is dirtied before it is freed, and the next of its size is likely to be the same one. */
static void block_of(struct seq_file *out, size_t size) {
  char *block = kmalloc(size, GFP_KERNEL);
  size_t usable = ksize(block);
  EXPECT(usable >= kmalloc_size_roundup(size) && kmalloc_size_roundup(size) >= size);
  EXPECT(IS_ALIGNED((uintptr_t)block, is_power_of_2(size) ? size : 1));
  EXPECT(IS_ALIGNED((uintptr_t)block, ARCH_KMALLOC_MINALIGN));
  EXPECT(!want_init_on_alloc(0) || !memchr_inv(block, 0, size));
  EXPECT(size > KMALLOC_MAX_CACHE_SIZE || PageSlab(virt_to_head_page(block + size - 1)));
  OPTIMIZER_HIDE_VAR(block);
  memset(block, STAMP, usable);
  kfree(block);

  block = kmalloc(size, GFP_KERNEL | GFP_DMA);
  EXPECT(block && (!IS_ENABLED(CONFIG_ZONE_DMA) || (uintptr_t)block + size <= MAX_DMA_ADDRESS));
  kfree(block);

  block = kzalloc(size, GFP_KERNEL);
  OPTIMIZER_HIDE_VAR(block);
  EXPECT(!memchr_inv(block, 0, ksize(block)));
  memset(block, STAMP, size);
  block = krealloc(block, 2 * size, GFP_KERNEL | __GFP_ZERO);
  EXPECT(!memchr_inv(block, STAMP, size) && !memchr_inv(block + size, 0, size));
  kfree_sensitive(block);
}

static void blocks(struct seq_file *out) {
  for (size_t size = 1; size <= 300; size++) block_of(out, size);
  for (size_t size = 512; size <= 64 << 10; size *= 2) {
    for (size_t near = size - 1; near <= size + 1; near++) block_of(out, near);
  }
  size_t too_large = KMALLOC_MAX_SIZE + 1, none = 0;
  OPTIMIZER_HIDE_VAR(too_large);
  OPTIMIZER_HIDE_VAR(none);
  EXPECT(!kmalloc(too_large, GFP_KERNEL | __GFP_NOWARN));
  EXPECT(kmalloc(none, GFP_KERNEL) == ZERO_SIZE_PTR && kmalloc(0, GFP_KERNEL) == ZERO_SIZE_PTR);
  EXPECT(ksize(ZERO_SIZE_PTR) == 0);
  kfree(ZERO_SIZE_PTR);
  kfree(NULL);

  void *mixed[] = {kmalloc(24, GFP_ATOMIC), kmalloc(100000, GFP_KERNEL), kmalloc(4096, GFP_NOWAIT)};
  kfree_bulk(ARRAY_SIZE(mixed), mixed);
}

static void bulk(struct seq_file *out, unsigned size, unsigned align) {
  struct kmem_cache *cache = kmem_cache_create("probe_bulk", size, align, SLAB_PANIC, NULL);
  for (int round = 0; round < 2; round++) {
    int got = kmem_cache_alloc_bulk(cache, GFP_KERNEL | __GFP_ZERO, COUNT, objects);
    EXPECT(got == COUNT);
    for (int i = 0; i < got; i++) {
      EXPECT(IS_ALIGNED((uintptr_t)objects[i], align) && !memchr_inv(objects[i], 0, size));
      memset(objects[i], STAMP, size);
    }
    kmem_cache_free_bulk(cache, got, objects);
  }
  kmem_cache_destroy(cache);
}

/* It reads freed memory, with interrupts masked so that the memory stays free. */
static void wiped(struct seq_file *out) {
  struct kmem_cache *cache = kmem_cache_create("probe_wiped", 100, 0, SLAB_PANIC, NULL);
  void *block = kmalloc(100, GFP_KERNEL), *object = kmem_cache_alloc(cache, GFP_KERNEL);
  memset(block, STAMP, 100);
  memset(object, STAMP, 100);
  unsigned long state;
  local_irq_save(state);
  kfree(block);
  kmem_cache_free(cache, object);
  /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc) */
  EXPECT(!memchr_inv(block, 0, 100) && !memchr_inv(object, 0, 100));
  local_irq_restore(state);
  kmem_cache_destroy(cache);
}

static void stamp(void *object) { memset(object, STAMP, 1000); }

/* A reader that found an object before it was freed still sees an object of that type. */
static void type_stable(struct seq_file *out) {
  struct kmem_cache *cache =
      kmem_cache_create("probe_rcu", 1000, 0, SLAB_PANIC | SLAB_TYPESAFE_BY_RCU, stamp);
  static void *others[COUNT];
  for (int i = 0; i < COUNT; i++) objects[i] = kmem_cache_alloc(cache, GFP_KERNEL | __GFP_NOFAIL);
  unsigned long grace_period = get_state_synchronize_rcu();

  rcu_read_lock();
  for (int i = 0; i < COUNT; i++) kmem_cache_free(cache, objects[i]);
  for (int i = 0; i < COUNT; i++) others[i] = kzalloc(1000, GFP_NOWAIT);
  for (int i = 0; i < COUNT; i++) EXPECT(!memchr_inv(objects[i], STAMP, 1000));
  rcu_read_unlock();
  kfree_bulk(COUNT, others);

  EXPECT(kmem_cache_shrink(cache) == 0);
  if (IS_ENABLED(CONFIG_QUARRY)) EXPECT(poll_state_synchronize_rcu(grace_period));
  void *object = kmem_cache_alloc(cache, GFP_KERNEL | __GFP_NOFAIL);
  EXPECT(!memchr_inv(object, STAMP, 1000));
  if (IS_ENABLED(CONFIG_QUARRY)) EXPECT(kmem_cache_shrink(cache) != 0);
  kmem_cache_free(cache, object);
  kmem_cache_destroy(cache);
}

/* Prints only what is wrong. */
int probe_interface(struct seq_file *out, void *unused) {
  blocks(out);
  bulk(out, 40, 8);
  bulk(out, 700, 64);
  bulk(out, 4 * PAGE_SIZE, 4 * PAGE_SIZE);
  type_stable(out);
  if (want_init_on_free()) wiped(out);
  return 0;
}
