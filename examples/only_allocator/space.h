/* An address space: the kernel's own mappings, and above USER_BASE those of one process. */
#ifndef SPACE_H
#define SPACE_H

#include <stdbool.h>

#include "mmu.h"

enum { FIRST_USER_ENTRY = 128 }; /* of the root */
#define USER_BASE ((uintptr_t)FIRST_USER_ENTRY << (PAGE_BITS + INDEX_BITS * (LEVELS - 1)))

struct space {
  uint64_t *root;
};

void spaces_start(void);
struct space *space_new(void);

/* Maps a frame at an unused address, and takes over the caller's reference. False if there is no
 * memory for a table. */
bool space_map(struct space *space, uintptr_t address, void *frame, unsigned bits);

/* No CPU may have it loaded. */
void space_free(struct space *space);

#endif
