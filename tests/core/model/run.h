/* What the model's steps share. */
#ifndef MODEL_RUN_H
#define MODEL_RUN_H

#include "model.h"
#include "reference.h"

#include <string.h>

extern struct run {
  struct model_shape shape;
  struct choices choices;
  struct model_tally *tally;
  struct quarry_config config;
  struct test_faults faults;
  const char *resizing; /* hooks must leave this block alone */
  size_t favourite;     /* a size that comes up often for a while, so that its slabs fill */
  unsigned appetite;    /* of ten steps that allocate or free, how many allocate */
  unsigned hooks;       /* calls of get_pages and reclaim */
  bool finishing;       /* the host lends no more */
  unsigned char tags[MODEL_ARENA / PAGE];
} run;
extern struct reference ref;

/* choices.c */
size_t choose(size_t n);
bool one_in(size_t n);
size_t choose_size(void);
char *choose_address(void);
unsigned choose_flags(void);
struct quarry_request choose_request(void);

/* blocks.c */
bool has_room(size_t blocks);
bool are_sound(unsigned flags);
void note_null(const struct quarry_request *request, struct cache *cache);
void note_block(char *block, const struct quarry_request *request, struct cache *cache);
bool alloc_plain(size_t size);
struct block forget_nth(size_t n);
void free_nth(size_t n);
void expect_fault(const char *address);
void step_one(void);
void step_many(void);
void step_realloc(void);
void step_bad_free(void);

/* objects.c */
void note_freed_object(const struct block *object);
void step_object(void);
void step_many_objects(void);
void step_bad_cache_free(void);
void step_cache(void);
void destroy_caches(void);

/* host.c */
struct region choose_region(size_t size);
bool reclaim(void *context, const struct quarry_request *request, unsigned attempt);
void *get_pages(void *context, size_t size, size_t align, const struct quarry_request *request);
void put_pages(void *context, void *base, size_t size);
void step_add_region(void);
void release_up_to(size_t bytes);
void step_release(void);

#endif
