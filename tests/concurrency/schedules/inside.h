/* What a scenario reads or sets inside the heap, behind the simulator's back. The setters stand for
 * hundreds of calls that every seed would otherwise have to make first. */
#ifndef SCHEDULES_INSIDE_H
#define SCHEDULES_INSIDE_H

#include "host.h"

/* In a heap that borrows: gives a CPU the credit of a long and steady load, worth so many pages.
 * The heap also forgets that its host has refused. */
void inside_give_credit(unsigned cpu, size_t pages);

/* Makes a CPU's magazine the next to be looked at for eviction, and stale enough for it. */
void inside_make_stale(struct kind kind, unsigned cpu);

/* After its next slow call, the CPU looks at that magazine for the smallest room that there is. */
void inside_crowd(struct kind kind, unsigned cpu);

/* How many entries a CPU's magazine has room for, and how many slabs it keeps. */
size_t inside_capacity(struct kind kind, unsigned cpu);
size_t inside_kept_slabs(struct kind kind, unsigned cpu);

/* Of the slab of a live block: whether it has an address, and how many pages it has given up. */
bool inside_slab_has(const struct block *block, const void *address);
size_t inside_holes(const struct block *block);

/* Whether the index has the lower table for an address. */
bool inside_has_table(const void *address);

bool inside_is_in_main_region(const void *address);

#endif
