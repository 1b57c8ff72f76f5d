/* A buddy system under one lock. */
#ifndef BUDDY_H
#define BUDDY_H

#include <stddef.h>

enum { LARGEST_ORDER = 24 };

void buddy_init(unsigned least_order);
void *buddy_alloc(size_t size);
void buddy_free(void *block);

#endif
