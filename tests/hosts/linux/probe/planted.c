/* Faults that the kernel must report. The probes that warn print addresses only after their bad
 * calls, which so stay in the backtraces. */
#include <linux/timer.h>

#include "probe.h"

/* Interrupts are masked, so that nobody is handed a block between its two frees. */
int probe_bad_frees(struct seq_file *out, void *unused) {
  enum { SIZE = 3000 };
  static char fixed[8];
  struct kmem_cache *cache = kmem_cache_create("probe_bad", SIZE, 0, SLAB_PANIC, NULL);
  struct kmem_cache *other =
      kmem_cache_create("probe_other", SIZE, 0, SLAB_PANIC | SLAB_RECLAIM_ACCOUNT, NULL);
  char *small = memset(kmalloc(SIZE, GFP_KERNEL), STAMP, SIZE);
  char *large = kmalloc(100000, GFP_KERNEL);
  struct page *pages = alloc_pages(GFP_KERNEL | __GFP_COMP, 2);
  unsigned long state;
  local_irq_save(state);
  /* NOLINTBEGIN(clang-analyzer-unix.Malloc) */
  kmem_cache_free(cache, small);
  kmem_cache_free(other, small);
  kfree_sensitive(small + 8);
  EXPECT(!memchr_inv(small, STAMP, SIZE));
  kfree(small);
  kfree(small);
  kfree_sensitive(large + PAGE_SIZE);
  kfree(large);
  kfree(large);
  kfree(fixed);
  kfree(page_address(pages));
  local_irq_restore(state);
  seq_printf(out, "%px %px %px %px %px %px\n", small, small + 8, large, large + PAGE_SIZE, fixed,
             page_address(pages));
  /* NOLINTEND(clang-analyzer-unix.Malloc) */
  kmem_cache_destroy(cache);
  kmem_cache_destroy(other);
  put_page(pages);
  return 0;
}

static void never_called(struct timer_list *timer) {}

/* Frees a timer that is running, and a lock that is held. The first report of the two stops the
 * timer, and the second switches lockdep off. */
int probe_busy_frees(struct seq_file *out, void *unused) {
  struct timer_list *timer = kmalloc(sizeof *timer, GFP_KERNEL | __GFP_NOFAIL);
  timer_setup(timer, never_called, 0);
  mod_timer(timer, jiffies + 3600ul * HZ);
  kfree(timer);

  struct kmem_cache *cache =
      kmem_cache_create("probe_lock", sizeof(struct mutex), 0, SLAB_PANIC, NULL);
  struct mutex *lock = kmem_cache_alloc(cache, GFP_KERNEL | __GFP_NOFAIL);
  mutex_init(lock);
  mutex_lock(lock);
  kmem_cache_free(cache, lock);
  kmem_cache_destroy(cache);
  return 0;
}

/* For kmemleak: a block that stays live, and one that does not. Nothing else is likely to get the
 * second one's address. */
int probe_leak(struct seq_file *out, void *unused) {
  void *leaked = kmalloc(1000, GFP_KERNEL);
  void *freed = kmalloc(1000, GFP_KERNEL | GFP_DMA);
  seq_printf(out, "0x%px 0x%px\n", leaked, freed);
  kfree(freed);
  return 0; /* NOLINT(clang-analyzer-unix.Malloc) */
}
