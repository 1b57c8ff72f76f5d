/* The load's half in the kernel. Reading /proc/probe/NAME runs probe_NAME, which returns 0 or an
 * error. The same files are built into the kernel on SLUB. */
#ifndef PROBE_H
#define PROBE_H

#include <linux/seq_file.h>
#include <linux/slab.h>

/* Nanoseconds that this CPU was not idle. Under QEMU's -icount shift=0, each is an instruction. */
u64 busy_time(void);

int probe_pairs(struct seq_file *out, void *unused);
int probe_interface(struct seq_file *out, void *unused);
int probe_shrink(struct seq_file *out, void *unused);
int probe_check(struct seq_file *out, void *unused);

#endif
