/* The files of /proc/probe, and the clock. */
#include <linux/proc_fs.h>
#include <linux/tick.h>

#include "probe.h"

u64 busy_time(void) {
  u64 idle = get_cpu_idle_time_us(raw_smp_processor_id(), NULL);
  return ktime_get_ns() - idle * NSEC_PER_USEC;
}

/* Frees that wait for a grace period belong to the work before them. */
int probe_clock(struct seq_file *out, void *unused) {
  rcu_barrier();
  seq_printf(out, "%llu\n", busy_time());
  return 0;
}

static int __init add_probes(void) {
  struct proc_dir_entry *folder = proc_mkdir("probe", NULL);
#define ADD_PROBE(name) proc_create_single(#name, 0400, folder, probe_##name);
  FOR_EACH_PROBE(ADD_PROBE)
  return 0;
}
late_initcall(add_probes);
