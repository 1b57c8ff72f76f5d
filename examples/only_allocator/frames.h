/* The kernel's one heap, and its frames. A frame's address is both physical and virtual here. */
#ifndef FRAMES_H
#define FRAMES_H

#include "kernel.h"
#include "quarry.h"

enum { PAGE_SIZE = 4096, HUGE_SIZE = 2 << 20 };

extern quarry_t *kheap;

/* For objects, from code that holds no lock. */
extern const struct quarry_request may_reclaim;

void memory_start(void);
quarry_cache_t *cache_start(const char *name, size_t size);

/* These two may evict, so the caller holds no lock. Each frame comes with one reference. */
void *frame_new(unsigned flags);
bool frames_new_huge(void *frames[HUGE_SIZE / PAGE_SIZE]); /* zeroed and contiguous */

void *frame_share(void *frame);
void frame_put(void *frame);

#endif
