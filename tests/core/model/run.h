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
  struct test_faults faults;
  const char *resizing;        /* hooks must leave this block alone */
  size_t favourite;            /* a size that comes up often for a while, so that its slabs fill */
  unsigned appetite;           /* of ten steps that allocate or free, how many allocate */
  unsigned quiet;              /* while above 0, no hook may run but a constructor */
  unsigned long calls;         /* that allocate, so far */
  bool is_lending;             /* get_pages is running */
  unsigned asked;              /* calls of get_pages since an allocating call began */
  unsigned host_drains;        /* calls of quarry_release, which a hook may make too */
  bool nothing_parked;         /* the heap has just been trimmed */
  bool finishing;              /* the host neither lends nor frees any more */
  uint64_t least_free;         /* when last seen */
  uint64_t steals;             /* likewise */
  unsigned masked;             /* 1 while the calls come from an interrupt handler */
  const struct cache *trimmed; /* the one that is being trimmed or destroyed */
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

/* calls.c */
struct call {
  unsigned flags;
  size_t refills; /* the most that it can need */
  bool nothing_parked;

  /* As they were before it. */
  uint64_t pool, disturbances;
  unsigned long lows;
  unsigned host_drains;
};
struct call begin_call(unsigned flags);
void end_call(const struct call *call);
void begin_hook(void);
void step_trim(void);
void step_largest(void);
void step_reset_least_free(void);
void check_least_free(void);

/* blocks.c */
bool has_room(size_t blocks);
bool is_well_formed(const struct quarry_request *request);
bool are_sound(unsigned flags);
void note_null(const struct quarry_request *request, struct cache *cache);
void record_block(char *block, const struct quarry_request *request, struct cache *cache);
void check_new_block(const char *block, const struct quarry_request *request,
                     const struct cache *cache, size_t copied);
void note_block(char *block, const struct quarry_request *request, struct cache *cache);
bool alloc_plain(size_t size);
bool alloc_with(const struct quarry_request *request);
struct block forget_nth(size_t n);
void check_freed(const struct block *block);
void free_nth(size_t n);
void expect_fault(const char *address);
void step_one(void);
void step_many(void);
void step_bad_free(void);

/* reshape.c */
void step_realloc(void);
void step_split(void);

/* constructed.c */
void forget_constructed(void);
void construct(void *context, void *object);
void destruct(void *context, void *object);
void quiesce(void *context);
void begin_cache_trim(struct cache *cache);
void end_cache_trim(void);
void note_freed_object(const struct block *object);
void check_constructed(const char *object, const struct cache *cache);
void check_change_of_use(const char *base, size_t size, const struct cache *user);

/* reaping.c */
void notice_drains(void);
void unsettle(struct cache *cache);
void check_reaped(const char *moment);

/* objects.c */
void step_object(void);
void step_many_objects(void);
void step_bad_cache_free(void);
void step_cache(void);
void check_kept_slabs(void);
void destroy_caches(void);

/* host.c */
struct region choose_region(size_t size);
bool stays_zero(void);
void prepare(struct region region);
bool is_as_prepared(struct region region);
void on_low(void *context, const struct quarry_request *request);
bool reclaim(void *context, const struct quarry_request *request, unsigned attempt);
void *get_pages(void *context, size_t size, size_t align, const struct quarry_request *request);
void put_pages(void *context, void *base, size_t size);
void step_add_region(void);
void release_up_to(size_t bytes);
void step_release(void);

#endif
