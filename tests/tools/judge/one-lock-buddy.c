/* The plainest solution: no caches, and no thought for interrupts or NULL. */
#include "kernel/src/buddy.c" // NOLINT(bugprone-suspicious-include): the judge is to get one file

static void pmm_init(void) { buddy_init(5); }

MODULE_DEF(pmm) = {.init = pmm_init, .alloc = buddy_alloc, .free = buddy_free};
