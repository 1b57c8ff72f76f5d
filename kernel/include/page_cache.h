/* A page cache, which takes all the memory that it can get. Any actor may use it at any time. */
#ifndef PAGE_CACHE_H
#define PAGE_CACHE_H

#include <thread.h>

void page_cache_init(void);
size_t cached_pages(void);
bool read_page(struct actor *self); /* false on NULL */
/* Reads two pages and trades a small block through the table, with make_room after each NULL. */
void page_cache_step(struct actor *self);
/* Evicts a few pages after a NULL. */
void make_room(struct actor *self);
/* The heap's on_low hook. It evicts a few pages, unless they are dirty. */
void page_cache_on_low(void *context, const struct quarry_request *request);
void clear_page_cache(struct actor *self); /* on every CPU */

/* On every CPU. Half of the pages go, at random and each on another CPU than its neighbours. Says
 * how many aligned stacks fit where they were. */
size_t punch_holes(struct actor *self);

extern struct page_cache_state {
  bool is_dirty;      /* its pages go only after a NULL, as if each had to be written first */
  unsigned shortages; /* calls of make_room */
  unsigned warnings;  /* evictions at the watermark */
} page_cache_state;

#endif
