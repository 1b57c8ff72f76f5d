/* The files of /proc/probe, the clock, and the planted bad frees. */
#include <linux/proc_fs.h>
#include <linux/tick.h>

#include "probe.h"

u64 busy_time(void) {
  u64 idle = get_cpu_idle_time_us(raw_smp_processor_id(), NULL);
  return ktime_get_ns() - idle * NSEC_PER_USEC;
}

/* Frees that wait for a grace period belong to the work before them. */
static int probe_clock(struct seq_file *out, void *unused) {
  rcu_barrier();
  seq_printf(out, "%llu\n", busy_time());
  return 0;
}

/* Interrupts are masked, so that nobody is handed a block between its two frees. The addresses are
 * printed after the bad calls, which so stay in the backtraces. */
static int probe_bad_frees(struct seq_file *out, void *unused) {
  struct kmem_cache *cache = kmem_cache_create("probe_bad", 3000, 0, SLAB_PANIC, NULL);
  void *small = kmalloc(3000, GFP_KERNEL), *large = kmalloc(100000, GFP_KERNEL);
  unsigned long state;
  local_irq_save(state);
  kmem_cache_free(cache, small);
  kfree(small);
  kfree(small); /* NOLINT(clang-analyzer-unix.Malloc): planted */
  kfree(large);
  kfree(large);
  local_irq_restore(state);
  seq_printf(out, "%px %px\n", small, large);
  kmem_cache_destroy(cache);
  return 0;
}

static int __init add_probes(void) {
  struct proc_dir_entry *folder = proc_mkdir("probe", NULL);
  proc_create_single("clock", 0400, folder, probe_clock);
  proc_create_single("pairs", 0400, folder, probe_pairs);
  proc_create_single("interface", 0400, folder, probe_interface);
  proc_create_single("shrink", 0400, folder, probe_shrink);
  if (IS_ENABLED(CONFIG_QUARRY)) {
    proc_create_single("check", 0400, folder, probe_check);
    proc_create_single("bad_frees", 0400, folder, probe_bad_frees);
  }
  return 0;
}
late_initcall(add_probes);
