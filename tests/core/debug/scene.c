#include "scene.h"

static quarry_t *watched;
static struct test_faults faults;

static void on_fault(void *context, const struct quarry_fault *fault) {
  require(test_port.masked == 0);
  quarry_check(watched);
  test_record_fault(context, fault);
}

static void on_lenders_fault(void *lender, const struct quarry_fault *fault) {
  (void)lender;
  on_fault(&faults, fault);
}

quarry_t *scene_borrower(struct lender *lender, size_t granule) {
  faults.count = 0;
  lender->room = 64 * MIB;
  lender->unmaps = true;
  watched = lender_start(lender, FINE(.cpus = 3, .granule = granule, .on_fault = on_lenders_fault));
  return watched;
}

static quarry_t *watch_heap(size_t size, bool wipe) {
  faults.count = 0;
  watched = test_heap_with(
      size, CONFIG(.cpus = 3, .context = &faults, .on_fault = on_fault, .wipe = wipe));
  return watched;
}

quarry_t *scene_heap(size_t size) { return watch_heap(size, false); }
quarry_t *scene_wiping_heap(size_t size) { return watch_heap(size, true); }

struct quarry_fault scene_fault(enum quarry_status why, const void *address) {
  assert_int_equal(faults.count, 1);
  assert_string_equal(quarry_status_name(faults.last.why), quarry_status_name(why));
  assert_ptr_equal(faults.last.address, address);
  faults.count = 0;
  return faults.last;
}

void scene_no_fault(void) { assert_int_equal(faults.count, 0); }

/* The linker gives the bounds of each section. The barriers rule out tail calls. */
#define PLACED(name)                                                                               \
  extern const char __start_##name[], __stop_##name[];                                             \
  __attribute__((noinline, section(#name)))

PLACED(allocator) char *scene_alloc(quarry_t *heap, unsigned cpu, size_t size) {
  test_port.cpu = cpu;
  char *block = quarry_alloc(heap, size);
  __asm__ volatile("");
  return block;
}

PLACED(resizer) char *scene_resize(quarry_t *heap, unsigned cpu, void *block, size_t size) {
  test_port.cpu = cpu;
  char *resized = quarry_realloc(heap, block, REQUEST(.size = size));
  __asm__ volatile("");
  return resized;
}

PLACED(freer) void scene_free(quarry_t *heap, unsigned cpu, void *block) {
  test_port.cpu = cpu;
  quarry_free(heap, block);
  __asm__ volatile("");
}

PLACED(allocator) char *scene_alloc_object(quarry_cache_t *cache, bool in_bulk) {
  void *object = NULL;
  test_port.cpu = 1;
  if (in_bulk) quarry_cache_alloc_many(cache, &object, 1, NULL);
  if (!in_bulk) object = quarry_cache_alloc(cache);
  __asm__ volatile("");
  return object;
}

PLACED(freer) void scene_free_object(quarry_cache_t *cache, void *object, bool in_bulk) {
  test_port.cpu = 2;
  if (in_bulk) quarry_cache_free_many(cache, &object, 1);
  if (!in_bulk) quarry_cache_free(cache, object);
  __asm__ volatile("");
}

void scene_site(struct quarry_site site, enum place place, unsigned cpu) {
  const char *const starts[] = {NULL, __start_allocator, __start_resizer, __start_freer};
  const char *const stops[] = {NULL, __stop_allocator, __stop_resizer, __stop_freer};
  assert_in_range((uintptr_t)site.caller, (uintptr_t)starts[place], (uintptr_t)stops[place]);
  assert_int_equal(site.cpu, cpu);
}

void scene_block(const struct quarry_block *block, const void *base, size_t size, bool freed) {
  assert_ptr_equal(block->base, base);
  assert_int_equal(block->size, size);
  scene_site(block->allocated, ALLOCATOR, 1);
  scene_site(block->freed, freed ? FREER : NOWHERE, freed ? 2 : 0);
}

static char report[16 * KIB];

static void append(void *heap, const char *text) {
  const size_t used = strlen(report), length = strlen(text);
  require(test_port.masked == 0 && used + length < sizeof report);
  quarry_lookup(heap, NULL, NULL); /* takes the gate */
  memcpy(report + used, text, length + 1);
}

const char *scene_report(quarry_t *heap) {
  report[0] = '\0';
  quarry_report(heap, append, heap);
  return report;
}
