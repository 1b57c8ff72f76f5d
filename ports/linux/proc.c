/* /proc/quarry shows quarry_report for each heap. */
#include <linux/proc_fs.h>
#include <linux/seq_file.h>

#include "heap.h"

static void write_text(void *file, const char *text) { seq_puts(file, text); }

static int show(struct seq_file *file, void *unused) {
  for_each_heap(heap) {
    seq_printf(file, "the %s heap\n", heap->name);
    quarry_report(heap->quarry, write_text, file);
  }
  return 0;
}

/* For root only, as /proc/slabinfo is: it tells of other users' work, and walks the whole heap. */
static int __init add_proc_file(void) {
  proc_create_single("quarry", 0400, NULL, show);
  return 0;
}
fs_initcall(add_proc_file);
