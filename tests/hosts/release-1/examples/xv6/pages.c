/* Reference counts for copy-on-write, and 2 MiB superpages, over either xv6 drop-in. */
#include "types.h"
#include "param.h"
#ifdef __riscv
#include "riscv.h"
#endif
#include "defs.h"

#include "pages.h"
#include "quarry.h"

extern quarry_t *kheap;

/* A page's tag counts its owners beyond the first. Tags start at zero and every page is freed with
 * its tag at zero again, so kalloc needs no wrapper. */
static int *other_owners(void *page) { return quarry_page_tag(kheap, page); }

/* For fork, in place of copying the page. */
void kshare(void *page) { __atomic_fetch_add(other_owners(page), 1, __ATOMIC_RELAXED); }

/* For a write fault: must the page be copied? */
int kshared(void *page) { return __atomic_load_n(other_owners(page), __ATOMIC_ACQUIRE) > 0; }

/* In place of kfree, for a page that may be shared. */
void kunshare(void *page) {
  if (__atomic_fetch_sub(other_owners(page), 1, __ATOMIC_ACQ_REL) > 0) return;
  __atomic_store_n(other_owners(page), 0, __ATOMIC_RELAXED);
  kfree(page);
}

/* A power of two is aligned to itself. kfree takes the whole superpage back. */
void *superalloc(void) { return quarry_alloc(kheap, 2 << 20); }
