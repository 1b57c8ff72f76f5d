/* Comes first in mm/slab_common.c. Its own versions of these take each slab to belong to one cache,
 * so the linker is to prefer those of calls.h. */
#pragma weak kfree
#pragma weak __ksize

/* In 6.1 that file also allocates the large blocks, and the kfree of calls.h wants them tagged. */
#include <linux/version.h>
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 12, 0)
#include <linux/gfp.h>
struct page *quarry_large_pages(int node, gfp_t gfp, unsigned order);
#define alloc_pages_node quarry_large_pages
#endif
