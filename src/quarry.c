/* Quarry: a memory allocator for multi-CPU kernels. This is its one translation unit. Each folder
 * is a layer, and uses only those below it:
 *
 *   api       the public calls, their fast paths, and the hooks
 *   debug     what the debug build and ASan add; in a release build, next to nothing
 *   inspect   faults, figures, the audit and the report
 *   cpu       each CPU's magazines; refills, flushes and drains
 *   slab      classes, and the slabs that they carve
 *   page      regions and pieces, the pages' descriptors, and the pool
 *   base      bits, atomics, locks and assertions */
#include "quarry.h"

#include "api/blocks.h"
#include "api/caches.h"
#include "api/memory.h"
#include "api/objects.h"
#include "api/queries.h"

#ifdef QR_INSPECT
#include "inspect/inspector.h"
#endif
