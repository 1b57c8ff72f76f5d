/* xv6-riscv's physical memory allocator, on Quarry. It replaces kernel/kalloc.c.
 *
 * Beside kinit, kalloc and kfree it offers these; add those that you use to defs.h:
 *   void *kmalloc(uint64 size);    a block of any size, or 0
 *   void kmfree(void *block);
 *   uint64 kfreemem(void);         free bytes
 *   void kreport(void);            prints the heap's state
 *   extern struct quarry *kheap;   for the calls of quarry.h: page tags, superpages */

/* xv6 builds with -O, where no call reuses its caller's frame, and a slow path would take over a
 * quarter of a 4 KB stack. An older gcc would also forget the command line's other flags. */
#if defined(__OPTIMIZE__) && __GNUC__ >= 12
#pragma GCC optimize("O2")
#endif

#include "quarry.c" // NOLINT(bugprone-suspicious-include): one unit, so that the fast path inlines

#include "../xv6/kmem.h"

void kinit(void) { qr_xv6_init(end, (void *)PHYSTOP); }

void *kalloc(void) { return qr_xv6_alloc(PGSIZE, __builtin_return_address(0)); }

QR_XV6_FLAT void kfree(void *pa) { qr_xv6_free_page(pa, PHYSTOP); }
