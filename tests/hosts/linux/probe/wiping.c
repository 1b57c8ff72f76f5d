/* What init_on_alloc and init_on_free promise, beyond what lib/test_meminit looks at. */
#include "probe.h"

enum { SIZE = 256, COUNT = 20000 };
static void *objects[COUNT];

static void construct_first_byte(void *object) { *(char *)object = 1; }

static struct kmem_cache *constructed_cache(const char *name) {
  return kmem_cache_create(name, SIZE, 0, SLAB_PANIC, construct_first_byte);
}

/* Fills pages with objects that are not zeroed when they are freed, and ends their cache. */
static void leave_stamps(void) {
  struct kmem_cache *cache = constructed_cache("probe_stamped");
  int got = kmem_cache_alloc_bulk(cache, GFP_KERNEL, COUNT, objects);
  WARN_ON(got != COUNT);
  for (int i = 0; i < got; i++) memset(objects[i], STAMP, SIZE);
  kmem_cache_free_bulk(cache, got, objects);
  kmem_cache_destroy(cache);
}

/* Counts the objects that are not zero after their first byte, and frees them all. */
static int count_dirty(void) {
  int dirty = 0;
  for (int i = 0; i < COUNT; i++) dirty += memchr_inv(objects[i] + 1, 0, SIZE - 1) != NULL;
  kfree_bulk(COUNT, objects);
  return dirty;
}

static void no_stamp_is_handed_out(struct seq_file *out) {
  leave_stamps();
  for (int i = 0; i < COUNT; i++) objects[i] = kmalloc(SIZE, GFP_KERNEL | __GFP_NOFAIL);
  EXPECT(count_dirty() == 0);

  leave_stamps();
  struct kmem_cache *cache = constructed_cache("probe_next");
  for (int i = 0; i < COUNT; i++) objects[i] = kmem_cache_alloc(cache, GFP_KERNEL | __GFP_NOFAIL);
  EXPECT(count_dirty() == 0);
  kmem_cache_destroy(cache);
}

/* It reads freed memory, with interrupts masked so that the memory stays free. SLUB keeps a link in
 * the middle of a free block, so only the start is looked at. */
static void frees_wipe_what_they_should(struct seq_file *out) {
  struct kmem_cache *plain = kmem_cache_create("probe_wiped", SIZE, 0, SLAB_PANIC, NULL);
  struct kmem_cache *constructed = constructed_cache("probe_kept");
  void *block = memset(kmalloc(SIZE, GFP_KERNEL), STAMP, SIZE);
  void *object = memset(kmem_cache_alloc(plain, GFP_KERNEL), STAMP, SIZE);
  void *kept = memset(kmem_cache_alloc(constructed, GFP_KERNEL), STAMP, SIZE);
  unsigned long state;
  local_irq_save(state);
  kfree(block);
  kmem_cache_free(plain, object);
  kfree(kept);
  /* NOLINTBEGIN(clang-analyzer-unix.Malloc) */
  EXPECT(!memchr_inv(block, 0, SIZE / 2) && !memchr_inv(object, 0, SIZE / 2));
  EXPECT(!memchr_inv(kept, STAMP, SIZE));
  /* NOLINTEND(clang-analyzer-unix.Malloc) */
  local_irq_restore(state);
  kmem_cache_destroy(plain);
  kmem_cache_destroy(constructed);
}

int probe_wiping(struct seq_file *out, void *unused) {
  no_stamp_is_handed_out(out);
  if (want_init_on_free()) frees_wipe_what_they_should(out);
  return 0;
}
