/* The load's half in the kernel. Reading /proc/probe/NAME runs probe_NAME, which returns 0 or an
 * error. The same files are built into the kernel on SLUB. */
#ifndef PROBE_H
#define PROBE_H

#include <linux/mm.h>
#include <linux/seq_file.h>
#include <linux/slab.h>

#define FOR_EACH_PROBE(DO)                                                                         \
  DO(clock)                                                                                        \
  DO(pairs)                                                                                        \
  DO(refused)                                                                                      \
  DO(blocks)                                                                                       \
  DO(caches)                                                                                       \
  DO(crossing)                                                                                     \
  DO(dma_blocks)                                                                                   \
  DO(dma_caches)                                                                                   \
  DO(wiping)                                                                                       \
  DO(bad_frees)                                                                                    \
  DO(busy_frees)                                                                                   \
  DO(leak)                                                                                         \
  DO(burst)                                                                                        \
  DO(last_survivors)                                                                               \
  DO(reclaim)                                                                                      \
  DO(rival)                                                                                        \
  DO(single_pages)                                                                                 \
  DO(shrink)                                                                                       \
  DO(scan)                                                                                         \
  DO(check)

#define DECLARE_PROBE(name) int probe_##name(struct seq_file *out, void *unused);
FOR_EACH_PROBE(DECLARE_PROBE)

/* A probe that tests something prints only what is wrong. */
#define EXPECT(condition)                                                                          \
  do {                                                                                             \
    if (!(condition)) seq_printf(out, "%s:%d: not so: %s\n", __func__, __LINE__, #condition);      \
  } while (0)

enum { STAMP = 0x5a };

/* Nanoseconds that this CPU was not idle. Under QEMU's -icount shift=0, each is an instruction. */
u64 busy_time(void);

/* Blocks of a word or more, in a list that is linked through their first words. */

static inline void push_block(void **list, void *block) {
  *(void **)block = *list;
  *list = block;
}

static inline void free_blocks(void *list) {
  while (list) {
    void *next = *(void **)list;
    kfree(list);
    list = next;
  }
}

#endif
