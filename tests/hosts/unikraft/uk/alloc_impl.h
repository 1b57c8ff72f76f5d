#pragma once
#include <uk/alloc.h>

int uk_alloc_register(struct uk_alloc *allocator);

extern struct uk_alloc_stats _uk_alloc_stats_global;
void uk_alloc_stats_count_alloc(struct uk_alloc *allocator, void *block, __sz size);
void uk_alloc_stats_count_free(struct uk_alloc *allocator, void *block, __sz size);
