/* Quarry: a memory allocator for multi-CPU kernels. This is its one translation unit. Each folder
 * uses only those below it:
 *
 *   api       the public calls, their fast paths, and the hooks
 *   debug     what the debug build and ASan put between those calls and the core
 *   inspect   faults, figures, the audit and the report
 *   cpu       each CPU's magazines; refills, flushes and drains
 *   slab      classes, and the slabs that they carve
 *   page      regions and pieces, the pages' descriptors, and the pool
 *   base      bits, atomics, locks, lists, the treap, and the tuning constants
 *
 * The host, which is the kernel, gives regions of memory for good, and may lend pieces. Their free
 * pages are the pool. A slab is a few pages cut into equal blocks, for one size class. A magazine
 * is one CPU's stack of free blocks of a class.
 *
 * So a free small block is parked in a magazine, or in stock in its slab, or its page is back in
 * the pool. A refill moves a batch of blocks to a magazine, and a flush moves one back. A drain
 * empties every CPU's magazines. Each block has a mark, a byte outside it that says whether it is
 * live. Quarry's own bookkeeping is allocated as records, from arenas. A span is a region, a
 * piece or an arena, and its units are pages or cache lines.
 *
 * To follow a call down, start at api/blocks.h:
 *
 *   quarry_alloc  qr_alloc_small, and if the magazine is empty:
 *                 qr_serve, qr_take, qr_refill, qr_slab_make, qr_pool_find
 *   quarry_free   qr_free_block, and if the magazine is full or the pointer is bad:
 *                 qr_free_any_object, qr_layer_free, qr_give, qr_park, qr_flush_stack,
 *                 qr_return_stock, qr_slab_restocked, qr_slab_dismiss, qr_slab_retire, qr_pool_give
 */
#include "quarry.h"

#include "api/blocks.h"
#include "api/caches.h"
#include "api/memory.h"
#include "api/objects.h"
#include "api/queries.h"
#include "api/realloc.h"

#ifdef QR_INSPECT
#include "inspect/inspector.h"
#endif
