#pragma once
#include <stddef.h>

#define PAGE_SIZE ((size_t)PAGE_KB << 10)
#define PAGE_ALLOC_ANY_ARENA (-1)

void *page_alloc(size_t pages, int arenas);
void page_free(void *base, size_t pages);
