/* Quarry as an allocator of Unikraft's ukalloc. */
#ifndef UK_QUARRY_H
#define UK_QUARRY_H

#include <quarry.h>
#include <uk/alloc.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Makes an allocator of [base, base + size), and registers it with ukalloc. NULL, with the cause
 * in the log, if Quarry cannot use that memory. */
struct uk_alloc *uk_quarry_init(void *base, size_t size);

/* The heap of such an allocator, for the calls of quarry.h; NULL for any other allocator. An
 * argument of NULL means the default allocator itself, which per-library statistics hide behind a
 * wrapper. ukalloc's statistics do not see calls that go straight to the heap. */
quarry_t *uk_quarry_heap(struct uk_alloc *allocator);

#ifdef __cplusplus
}
#endif

#endif
