/* Plants the fault that $FAULT names between the native kernel and its allocator, to show that each
 * of the kernel's checks can fail. Link with --wrap for each __wrap_ function. */
#include <workload.h>

char *getenv(const char *name);
enum quarry_status __real_quarry_check(quarry_t *heap);
size_t __real_quarry_trim(quarry_t *heap);
size_t __real_quarry_release(quarry_t *heap, size_t bytes);
enum quarry_status __real_quarry_init(quarry_t **heap, void *base, size_t size,
                                      const struct quarry_config *config);
void *__real_quarry_alloc(quarry_t *heap, size_t size);
void *__real_quarry_alloc_with(quarry_t *heap, const struct quarry_request *request);
void *__real_quarry_split(quarry_t *heap, void *block, size_t size);
enum quarry_status __real_quarry_cache_create(quarry_t *heap, quarry_cache_t **cache,
                                              const struct quarry_cache_config *config);
void *__real_quarry_cache_alloc(quarry_cache_t *cache);
void __real_quarry_cache_free(quarry_cache_t *cache, void *object);

static const char *fault = "";
static mod_pmm_t real;

static bool planted(const char *name) { return strcmp(fault, name) == 0; }

static void *misaligned(size_t size) { return (char *)real.alloc(2 * size) + size / 2; }

static void *outside(size_t size) {
  static _Alignas(4096) char page[4096];
  return size == PAGE ? page : real.alloc(size);
}

/* Puts a small block in the last bytes of the page before it. */
static void *overlapping(size_t size) {
  static char *previous;
  if (previous && size <= 16) return previous + PAGE - pmm_alignment(size);
  char *block = real.alloc(size);
  if (size == PAGE && !previous) previous = block;
  return block;
}

static void *clobbering(size_t size) {
  static char *previous;
  if (previous) previous[size - 1] = 0;
  return previous = real.alloc(size);
}

static void *null_once(size_t size) {
  static unsigned calls;
  return size <= PAGE && bump(calls, 1) == 1000 ? NULL : real.alloc(size);
}

static void *losing_a_page(size_t size) {
  static bool was_full;
  if (was_full) real.alloc(PAGE);
  void *block = real.alloc(size);
  was_full = !block;
  return block;
}

static void *staying_full(size_t size) {
  static bool was_full;
  void *block = size == 16 && peek(was_full) ? NULL : real.alloc(size);
  if (size == 16 && !block) poke(was_full, true);
  return block;
}

static void *fragmenting(size_t size) {
  static bool used;
  if (size == 16) poke(used, true);
  return size == LARGEST && peek(used) ? NULL : real.alloc(size);
}

static void *late_largest(size_t size) {
  static unsigned calls;
  return size == LARGEST && bump(calls, 1) == 0 ? NULL : real.alloc(size);
}

static void *locking(size_t size) {
  real.free(real.alloc(64 * PAGE));
  return real.alloc(size);
}

/* Each of the first small blocks costs a page for good. */
static void *pinning(size_t size) {
  static unsigned pinned;
  if (size < PAGE && peek(pinned) < 4000 && real.alloc(PAGE)) bump(pinned, 1);
  return real.alloc(size);
}

static void *hiding_holes(size_t size) {
  static unsigned calls;
  return size == 4 * PAGE && bump(calls, 1) >= 10 ? NULL : real.alloc(size);
}

static void *refusing_small(size_t size) { return size < PAGE ? NULL : real.alloc(size); }

static void *unmasking(size_t size) {
  void *block = real.alloc(size);
  iset(true);
  return block;
}

static void *hanging(size_t size) {
  while (cpu_current() == 1) am_relax();
  return real.alloc(size);
}

static void *crashing(size_t size) { return *(void *volatile *)((char *)heap.start - size); }

static void *racing(size_t size) {
  static volatile unsigned calls;
  calls++;
  return real.alloc(size);
}

static void *overflowing(size_t size) {
  static char small[8];
  char *volatile hidden = small;
  hidden[sizeof small] = 1;
  return real.alloc(size);
}

static void *dangling(size_t size) {
  char *volatile block = real.alloc(size);
  real.free(block);
  *block = 1;
  return real.alloc(size);
}

/* Every CPU makes a bad free at the same moment. */
static void *stampeding(size_t size) {
  static unsigned arrived;
  bump(arrived, 1);
  while (peek(arrived) < (unsigned)cpu_count()) am_relax();
  real.free((char *)real.alloc(size) + 1);
  return NULL;
}

static void leaking(void *block) {
  static unsigned calls;
  if (bump(calls, 1) != 100) real.free(block);
}

static void masking(void *block) {
  real.free(block);
  iset(false);
}

static void forgiving(void *block) {
  struct quarry_block found;
  if (quarry_lookup(pmm_heap, block, &found)) real.free(block);
}

enum quarry_status __wrap_quarry_check(quarry_t *audited) {
  return planted("corrupt") ? QUARRY_CORRUPT : __real_quarry_check(audited);
}

size_t __wrap_quarry_trim(quarry_t *trimmed) {
  return planted("keeping") ? 0 : __real_quarry_trim(trimmed);
}

size_t __wrap_quarry_release(quarry_t *borrower, size_t bytes) {
  return planted("keeping_pieces") ? 0 : __real_quarry_release(borrower, bytes);
}

static struct quarry_config borrower; /* as the kernel gave it */

static void faulty_put_pages(void *context, void *base, size_t size) {
  if (planted("swallowing_pieces")) return;
  borrower.put_pages(context, base, planted("splitting_pieces") ? size / 2 : size);
}

/* As a heap that sits on its idle pieces: it has nothing to trade for a large one. */
static void *faulty_get_pages(void *context, size_t size, size_t align,
                              const struct quarry_request *request) {
  if (planted("sitting_on_pieces") && request->size > 256 << 10) return NULL;
  return borrower.get_pages(context, size, align, request);
}

static void ignore_low(void *context, const struct quarry_request *request) {
  (void)context;
  (void)request;
}

static void (*real_on_low)(void *context, const struct quarry_request *request);

static void drain_when_low(void *context, const struct quarry_request *request) {
  real_on_low(context, request);
  __real_quarry_trim(pmm_heap);
}

enum quarry_status __wrap_quarry_init(quarry_t **made, void *base, size_t size,
                                      const struct quarry_config *config) {
  struct quarry_config faulty = *config;
  if (config->get_pages) {
    borrower = *config;
    faulty.get_pages = faulty_get_pages;
    faulty.put_pages = faulty_put_pages;
  }
  if (config->on_low) {
    real_on_low = config->on_low;
    if (planted("never_warning")) faulty.on_low = ignore_low;
    if (planted("draining_when_low")) faulty.on_low = drain_when_low;
    if (planted("warning_early")) faulty.low_water *= 3;
    if (planted("warning_late")) faulty.low_water = RESERVE + 16 * PAGE;
  }
  if (planted("no_reserve")) faulty.reserve = 0;
  if (planted("not_wiping")) faulty.wipe = false;
  return __real_quarry_init(made, base, size, &faulty);
}

void *__wrap_quarry_alloc(quarry_t *from, size_t size) {
  if (planted("aging_badly") && from != pmm_heap && size > PAGE) return NULL;
  return __real_quarry_alloc(from, size);
}

void *__wrap_quarry_alloc_with(quarry_t *from, const struct quarry_request *request) {
  struct quarry_request faulty = *request;
  if (planted("never_urgent")) faulty.flags &= ~QUARRY_URGENT;
  return __real_quarry_alloc_with(from, &faulty);
}

void *__wrap_quarry_split(quarry_t *from, void *block, size_t size) {
  return planted("not_splitting") ? NULL : __real_quarry_split(from, block, size);
}

enum quarry_status __wrap_quarry_cache_create(quarry_t *from, quarry_cache_t **cache,
                                              const struct quarry_cache_config *config) {
  struct quarry_cache_config faulty = *config;
  if (planted("not_destructing")) faulty.destruct = NULL;
  return __real_quarry_cache_create(from, cache, &faulty);
}

void *__wrap_quarry_cache_alloc(quarry_cache_t *cache) {
  char *object = __real_quarry_cache_alloc(cache);
  return planted("misaligned_object") ? object + 8 : object;
}

void __wrap_quarry_cache_free(quarry_cache_t *cache, void *object) {
  if (planted("scribbling_on_objects")) *(void **)object = NULL;
  if (!planted("leaking_objects")) __real_quarry_cache_free(cache, object);
}

#define PLANT(call, function)                                                                      \
  if (planted(#function)) pmm->call = function

__attribute__((constructor)) static void plant(void) {
  const char *name = getenv("FAULT");
  if (name) fault = name;
  real = *pmm;
  PLANT(alloc, misaligned);
  PLANT(alloc, outside);
  PLANT(alloc, overlapping);
  PLANT(alloc, clobbering);
  PLANT(alloc, null_once);
  PLANT(alloc, losing_a_page);
  PLANT(alloc, staying_full);
  PLANT(alloc, fragmenting);
  PLANT(alloc, late_largest);
  PLANT(alloc, locking);
  PLANT(alloc, pinning);
  PLANT(alloc, hiding_holes);
  PLANT(alloc, refusing_small);
  PLANT(alloc, unmasking);
  PLANT(alloc, hanging);
  PLANT(alloc, crashing);
  PLANT(alloc, racing);
  PLANT(alloc, overflowing);
  PLANT(alloc, dangling);
  PLANT(alloc, stampeding);
  PLANT(free, leaking);
  PLANT(free, masking);
  PLANT(free, forgiving);
}
