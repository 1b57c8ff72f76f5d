/* The physical memory allocator of xv6 for x86, on Quarry. It replaces kalloc.c.
 *
 * Beside kinit1, kinit2, kalloc and kfree it offers these; add those that you use to defs.h:
 *   void *kmalloc(uint size);      a block of any size, or 0
 *   void kmfree(void *block);
 *   uint kfreemem(void);           free bytes
 *   void kreport(void);            prints the heap's state
 *   extern struct quarry *kheap;   for the calls of quarry.h: page tags, superpages */
#include "quarry.c" // NOLINT(bugprone-suspicious-include): one unit, so that the fast path inlines

#include "../xv6/kmem.h"

/* Only the first 4 MB are mapped yet. They become the first region. */
void kinit1(void *vstart, void *vend) { qr_xv6_init(vstart, vend); }

/* The other CPUs have started, but have no process to allocate for until userinit. */
void kinit2(void *vstart, void *vend) {
  qr_xv6_booted = true;
  if (quarry_add_region(kheap, vstart, (uintptr_t)vend - (uintptr_t)vstart) != QUARRY_OK)
    panic("kinit2: bad range");
}

char *kalloc(void) { return qr_xv6_alloc(PGSIZE, __builtin_return_address(0)); }

QR_XV6_FLAT void kfree(char *v) { qr_xv6_free_page(v, (uintptr_t)P2V(PHYSTOP)); }
