/* Quarry: a memory allocator for multi-CPU kernels. This is its one translation unit. Each folder
 * is a layer, and uses only those below it:
 *
 *   api       the public calls, their fast paths, and the hooks
 *   debug     what the debug build and ASan add; in a release build, next to nothing
 *   inspect   faults, figures, the audit and the report
 *   cpu       each CPU's magazines; refills, flushes and drains
 *   slab      classes, and the slabs that they carve
 *   page      regions and pieces, the pages' descriptors, and the pool
 *   base      bits, atomics, locks, the treap, and the tuning constants
 *
 * To follow an allocation or a free down through them, start at api/blocks.h. */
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
