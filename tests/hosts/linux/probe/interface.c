/* The rules of <linux/slab.h> that a running kernel seldom shows to be broken. SLUB passes too. */
#include <linux/rcupdate.h>
#include <linux/uio.h>
#include <linux/version.h>
#include <asm/dma.h>

#include "probe.h"

enum { COUNT = 200 };
static void *objects[COUNT];

/* ---- kmalloc ---- */

static size_t owed_alignment(size_t size) {
  bool is_promised = is_power_of_2(size) || LINUX_VERSION_CODE >= KERNEL_VERSION(6, 12, 0);
  return max(is_promised ? size & -size : 1, ARCH_KMALLOC_MINALIGN);
}

/* A block is dirtied before it is freed, and the next of its size is likely to be the same one. */
static void block_of(struct seq_file *out, size_t size, gfp_t gfp) {
  char *block = kmalloc(size, gfp);
  size_t usable = ksize(block);
  EXPECT(usable >= size && usable == kmalloc_size_roundup(size));
  EXPECT(IS_ALIGNED((uintptr_t)block, owed_alignment(size)));
  EXPECT(!(want_init_on_alloc(0) || want_init_on_free()) || !memchr_inv(block, 0, size));
  EXPECT(size > KMALLOC_MAX_CACHE_SIZE || PageSlab(virt_to_head_page(block + size - 1)));
  EXPECT(!(gfp & GFP_DMA) || (uintptr_t)block + size <= MAX_DMA_ADDRESS);
  OPTIMIZER_HIDE_VAR(block);
  memset(block, STAMP, usable);
  kfree(block);

  block = kzalloc(size, gfp);
  OPTIMIZER_HIDE_VAR(block);
  EXPECT(!memchr_inv(block, 0, ksize(block)));
  memset(block, STAMP, size);
  block = krealloc(block, 2 * size, gfp | __GFP_ZERO);
  EXPECT(!memchr_inv(block, STAMP, size) && !memchr_inv(block + size, 0, size));
  kfree_sensitive(block);
}

static void blocks_with(struct seq_file *out, gfp_t gfp) {
  for (size_t size = 1; size <= 300; size++) block_of(out, size, gfp);
  for (size_t size = 512; size <= 64 << 10; size *= 2) {
    block_of(out, size - 1, gfp);
    block_of(out, size, gfp);
    block_of(out, size + 8, gfp);
    block_of(out, size + size / 2, gfp);
  }
}

int probe_blocks(struct seq_file *out, void *unused) {
  blocks_with(out, GFP_KERNEL);
  blocks_with(out, GFP_ATOMIC);
  blocks_with(out, GFP_KERNEL | __GFP_RECLAIMABLE);
  if (IS_ENABLED(CONFIG_ZONE_DMA)) blocks_with(out, GFP_KERNEL | GFP_DMA);

  size_t too_large = KMALLOC_MAX_SIZE + 1;
  size_t none = 0;
  OPTIMIZER_HIDE_VAR(too_large);
  OPTIMIZER_HIDE_VAR(none);
  /* NOLINTBEGIN(clang-analyzer-unix.Malloc): none of these is a block */
  EXPECT(!kmalloc(too_large, GFP_KERNEL | __GFP_NOWARN));
  EXPECT(kmalloc(none, GFP_KERNEL) == ZERO_SIZE_PTR && kmalloc(0, GFP_KERNEL) == ZERO_SIZE_PTR);
  EXPECT(ksize(ZERO_SIZE_PTR) == 0);
  kfree(ZERO_SIZE_PTR);
  /* NOLINTEND(clang-analyzer-unix.Malloc) */
  kfree(NULL);

  void *mixed[] = {kmalloc(24, GFP_ATOMIC), kmalloc(100000, GFP_KERNEL), kmalloc(4096, GFP_NOWAIT),
                   kmalloc(50, GFP_KERNEL | __GFP_RECLAIMABLE)};
  kfree_bulk(ARRAY_SIZE(mixed), mixed);
  return 0;
}

/* ---- kmem_cache ---- */

/* The last round gives the objects to kfree, which has to find out whose they are. */
static void bulk(struct seq_file *out, unsigned size, unsigned align, slab_flags_t flags) {
  struct kmem_cache *cache = kmem_cache_create("probe_bulk", size, align, SLAB_PANIC | flags, NULL);
  EXPECT(kmem_cache_size(cache) == size);
  for (int round = 0; round < 2; round++) {
    int got = kmem_cache_alloc_bulk(cache, GFP_KERNEL | __GFP_ZERO, COUNT, objects);
    EXPECT(got == COUNT && ksize(objects[0]) >= size);
    for (int i = 0; i < got; i++) {
      EXPECT(IS_ALIGNED((uintptr_t)objects[i], align) && !memchr_inv(objects[i], 0, size));
      memset(objects[i], STAMP, size);
    }
    kmem_cache_free_bulk(round ? NULL : cache, got, objects);
  }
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

int probe_caches(struct seq_file *out, void *unused) {
  bulk(out, 40, 8, 0);
  bulk(out, 700, 64, SLAB_RECLAIM_ACCOUNT);
  bulk(out, 5 * PAGE_SIZE, 8, 0);
  bulk(out, 4 * PAGE_SIZE, 4 * PAGE_SIZE, 0);
  type_stable(out);
  return 0;
}

/* ---- Blocks that cross a page ---- */

/* Copies a block as the network stack does, by its first page and an offset. */
static bool copies(void *block, size_t size) {
  static char copy[2 * PAGE_SIZE];
  struct kvec vector = {.iov_base = copy, .iov_len = size};
  struct iov_iter to;
  iov_iter_kvec(&to, ITER_DEST, &vector, 1, size);
  memset(copy, 0, size);
  memset(block, STAMP, size);
  size_t copied = copy_page_to_iter(virt_to_page(block), offset_in_page(block), size, &to);
  return copied == size && !memchr_inv(copy, STAMP, size);
}

int probe_crossing(struct seq_file *out, void *unused) {
  enum { SIZE = 3000 };
  struct kmem_cache *cache = kmem_cache_create("probe_crossing", SIZE, 0, SLAB_PANIC, NULL);
  int got = kmem_cache_alloc_bulk(cache, GFP_KERNEL, COUNT, objects);
  int crossing = 0;
  for (int i = 0; i < got; i++) {
    crossing += offset_in_page(objects[i]) + SIZE > PAGE_SIZE;
    EXPECT(copies(objects[i], SIZE));
  }
  EXPECT(crossing);
  kmem_cache_free_bulk(cache, got, objects);
  kmem_cache_destroy(cache);

  void *block = kmalloc(2 * PAGE_SIZE, GFP_KERNEL);
  EXPECT(copies(block, 2 * PAGE_SIZE));
  kfree(block);
  return 0;
}
