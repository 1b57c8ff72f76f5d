/* What the workloads are made of. A workload is a function that every CPU runs at once, with
 * interrupts on. It gets blocks only through take and drop, which check them, and ends in pass. */
#ifndef WORKLOAD_H
#define WORKLOAD_H

#include <common.h>

#include "checker.h"
#include "inspect.h"
#include "quarry.h"
#include "sizes.h"

#define PAGE ((size_t)4096)
#define MIB ((size_t)1 << 20)
#define RESERVE ((size_t)256 << 10) /* of the kernel's heap, for interrupt handlers */
#define LARGEST ((size_t)16 << 20)  /* that the course's rules let a kernel count on */
#define SECOND 1000000000ull

/* The debug build and ASan pad and quarantine blocks, so they promise no exact counts. */
#if QUARRY_DEBUG || defined(__SANITIZE_ADDRESS__)
#define PADDED true
#else
#define PADDED false
#endif

#define peek(shared) __atomic_load_n(&(shared), __ATOMIC_RELAXED)
#define poke(shared, value) __atomic_store_n(&(shared), value, __ATOMIC_RELAXED)
#define bump(shared, amount) __atomic_fetch_add(&(shared), amount, __ATOMIC_RELAXED)

struct counts {
  unsigned long long allocs, frees;
  unsigned long long crossed; /* frees on another CPU than the allocation's */
  unsigned long long nulls;
};

/* Whoever calls the allocator: a CPU, its interrupt handler, or a thread. */
struct actor {
  _Alignas(64) int cpu;
  bool in_handler;
  bool is_urgent; /* its blocks may come from the reserve */
  quarry_t *heap; /* that take and drop use; NULL for pmm */
  struct rng rng;
  struct counts counts; /* not yet settled */
};

struct block {
  void *base; /* NULL if there is none */
  uint64_t size : 56, cpu : 8;
};

struct workload {
  const char *name;
  void (*run)(struct actor *self);
  bool on_request; /* left out of the default run */
};

/* pmm.c */
extern quarry_t *pmm_heap;
void pmm_report(void);

/* os.c */
extern const struct workload workloads[]; /* ends with a NULL name */
extern unsigned effort;                   /* multiplies the lengths of the stress workloads */
void run_workload(struct actor *self, const struct workload *workload);
/* Gives this CPU's interrupts to a handler; NULL ignores them again. */
void on_interrupt(int cpu, Context *(*handler)(Event event, Context *context));

/* blocks.c. reserve cuts zeroed memory off the machine's heap, so it comes before blocks_init,
 * which comes before heap_init. */
void *reserve(size_t size);
void blocks_init(void);
size_t heap_size(void);
struct block try_take(struct actor *self, size_t size);
struct block take(struct actor *self, size_t size); /* NULL is a failure */
void drop(struct actor *self, struct block block);
/* Leaves the first size bytes in the block, and returns the rest. */
struct block split(struct actor *self, struct block *block, size_t size);
/* For a hook, which cannot know whose call it is in. Settle it before the hook returns. */
struct actor hook_actor(void);
/* An object's contents are the caller's, so they are not checked. */
struct block try_take_object(struct actor *self, quarry_cache_t *cache,
                             const struct quarry_cache_config *config);
void drop_object(struct actor *self, quarry_cache_t *cache, struct block object);

/* heaps.c. A second heap has fine classes, and its region is a block of the kernel's heap. */
struct second_heap {
  quarry_t *heap;
  void *region;
};
void heap_init(void);
size_t low_water(void);
struct second_heap second_heap_create(size_t size, struct quarry_config config);
void second_heap_check(struct second_heap second, size_t blocks); /* so many must be live */
void second_heap_destroy(struct second_heap second);

/* holders.c: two places to keep blocks, both for any actor at any time. */
void holders_init(void);
/* Leaves the block in one of the first `slots` places of a shared table, and frees what was there.
 */
void swap_block(struct actor *self, struct block block, unsigned slots);
void churn_step(struct actor *self);
void clear_table(struct actor *self); /* on every CPU */
/* Takes a block onto the hoard; false on NULL. */
bool hoard_one(struct actor *self, size_t size);
size_t hoard_all(struct actor *self, size_t size); /* until NULL; says how many */
/* Hoards large blocks until little more than room is free beside the reserve. */
void leave_only(struct actor *self, size_t room);
size_t hoard_size(void);
struct block hoard_pop(void);
void clear_hoard(struct actor *self); /* on every CPU */

/* verdict.c */
extern struct counts lifetime; /* up to the last pass */
extern bool quiet;             /* pass audits, but neither prints nor counts */
void barrier(void);
void heartbeat(void);
void settle(struct actor *actor);
void begin(struct actor *self, const char *name);                         /* on every CPU */
struct qr_counters counters_at_rest(void);                                /* on every CPU */
void audit(struct actor *self);                                           /* on every CPU */
void pass(struct actor *self, const char *format, ...) KLIB_FORMAT(2, 3); /* on every CPU */
_Noreturn void fail(const char *format, ...) KLIB_FORMAT(1, 2);
void fail_if_overdue(const char *awaited);
_Noreturn void finish(void);

/* workloads/ */
void traces_init(void);
void traces(struct actor *self);
void random_sizes(struct actor *self);
void churn(struct actor *self);
void handoff(struct actor *self);
void locks(struct actor *self);
void pages(struct actor *self);
size_t count_blocks(struct actor *self, int taker, size_t size); /* on every CPU */
void exhaustion(struct actor *self);
void interrupts(struct actor *self);
void urgent(struct actor *self);
void threads(struct actor *self);
void watermark(struct actor *self);
void page_cache(struct actor *self);
void borrowed(struct actor *self);
void aging(struct actor *self);
void splits(struct actor *self);
void wipe(struct actor *self);
void bad_free(struct actor *self);
void soak(struct actor *self, unsigned long long operations, unsigned long long seconds);

#endif
