/* What an allocation and its free cost, the calling loop included: instructions in a guest, and
 * nanoseconds in the process of ../timed/. */
#include <linux/vmalloc.h>

#include "probe.h"
#include "sizes.h"

/* churn is make bench's: each step replaces one of LIVE blocks by one of 1 to 128 bytes. */
enum { PAIRS = 1 << 17, LIVE = 8192, BURST = 32, WAVE = 4096 };

static struct bench {
  struct kmem_cache *cache;
  void *blocks[LIVE], *wave[WAVE];
  struct step {
    u32 slot, size;
  } steps[PAIRS];
} * bench;

/* Takes two instructions a turn, so it shows whether the clock counts them. */
static void two_instructions(void) {
  unsigned long left = PAIRS;
  asm volatile("1: dec %0\n jnz 1b" : "+r"(left));
}

static void cache_pair(void) {
  struct kmem_cache *cache = bench->cache;
  for (int i = 0; i < PAIRS; i++) kmem_cache_free(cache, kmem_cache_alloc(cache, GFP_KERNEL));
}

static void cache_bulk(void) {
  void *burst[BURST];
  for (int i = 0; i < PAIRS; i += BURST) {
    int got = kmem_cache_alloc_bulk(bench->cache, GFP_KERNEL, BURST, burst);
    if (!WARN_ON(!got)) kmem_cache_free_bulk(bench->cache, BURST, burst);
  }
}

/* The network stack frees the heads of its packets so. */
static void cache_kfree(void) {
  struct kmem_cache *cache = bench->cache;
  for (int i = 0; i < PAIRS; i++) kfree(kmem_cache_alloc(cache, GFP_ATOMIC));
}

static void kmalloc_pair(void) {
  for (int i = 0; i < PAIRS; i++) kfree(kmalloc(64, GFP_KERNEL));
}

static void kzalloc_pair(void) {
  for (int i = 0; i < PAIRS; i++) kfree(kzalloc(256, GFP_KERNEL));
}

static void churn(void) {
  void **blocks = bench->blocks;
  for (const struct step *step = bench->steps, *end = step + PAIRS; step < end; step++) {
    void **slot = &blocks[step->slot];
    kfree(*slot);
    *slot = kmalloc(step->size, GFP_KERNEL);
  }
}

/* 2 MiB come and go, which is more than any cache of either allocator parks. */
static void waves(void) {
  void **wave = bench->wave;
  for (int done = 0; done < PAIRS; done += WAVE) {
    for (int i = 0; i < WAVE; i++) wave[i] = kmalloc(512, GFP_KERNEL);
    for (int i = 0; i < WAVE; i++) kfree(wave[i]);
    cond_resched(); /* so that memory can be given back */
  }
}

/* The first round warms up. */
static void measure(struct seq_file *out, const char *name, void (*loop)(void)) {
  loop();
  u64 start = busy_time();
  loop();
  u64 tenths = DIV_ROUND_CLOSEST_ULL(10 * (busy_time() - start), PAIRS);
  seq_printf(out, "figure %s %llu.%llu\n", name, tenths / 10, tenths % 10);
}

int probe_pairs(struct seq_file *out, void *unused) {
  bench = vzalloc(sizeof *bench);
  if (!bench) return -ENOMEM;
  bench->cache = kmem_cache_create("probe_pairs", 64, 0, SLAB_PANIC, NULL);
  struct rng rng = rng_seed(1, 0);
  for (int i = 0; i < PAIRS; i++) {
    bench->steps[i].slot = rng_below(&rng, LIVE);
    bench->steps[i].size = size_small(&rng);
  }

  measure(out, "two_instructions", two_instructions);
  measure(out, "cache_pair", cache_pair);
  measure(out, "cache_bulk", cache_bulk);
  measure(out, "cache_kfree", cache_kfree);
  measure(out, "kmalloc_pair", kmalloc_pair);
  measure(out, "kzalloc_pair", kzalloc_pair);
  measure(out, "churn", churn);
  measure(out, "waves", waves);

  for (int i = 0; i < LIVE; i++) kfree(bench->blocks[i]);
  kmem_cache_destroy(bench->cache);
  vfree(bench);
  return 0;
}
