/* The page cache of one read-only file. It grows until the heap asks for memory back. */
#ifndef PAGE_CACHE_H
#define PAGE_CACHE_H

#include <stddef.h>

void page_cache_start(void);

/* A reference to the frame with that page of the file, or NULL. The page starts with its index. */
void *page_cache_get(size_t index);

/* Forgets up to so many of the oldest pages, and says how many. A frame that is mapped stays. */
size_t page_cache_evict(size_t most);

#endif
