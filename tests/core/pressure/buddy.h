/* The textbook buddy system, as a yardstick for aging. Blocks are powers of two from 16 B. Each
 * size has one list of free blocks, last in and first out; a request splits the smallest block that
 * fits, and a free joins buddies at once. Its bookkeeping is outside the heap, which flatters it.
 */
#ifndef PRESSURE_BUDDY_H
#define PRESSURE_BUDDY_H

#include <stddef.h>
#include <stdint.h>

enum { BUDDY_ORDERS = 32 };

struct buddy_link {
  struct buddy_link *next, *previous;
};

struct buddy {
  char *memory;
  unsigned top; /* the order of the whole heap; a block of order n has 16 << n bytes */
  uint8_t
      *free_orders; /* for each 16 B: 1 plus the order of the free block that starts there, or 0 */
  struct buddy_link lists[BUDDY_ORDERS];
};

/* bytes is a power of two. */
void buddy_start(struct buddy *buddy, size_t bytes);

void *buddy_alloc(struct buddy *buddy, size_t size);
void buddy_free(struct buddy *buddy, void *block, size_t size);

#endif
