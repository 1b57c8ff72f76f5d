/* A kernel's caches: bursts of objects of one size, a page cache that fills RAM, zeroed pages. */
#include "cpus.h"
#include "workload.h"

enum { BURST = 32, PAGE = 4096, EVICTED = 32 };

static void plan_alone(void) {
  if (job.cpus != 1) die("this workload runs on one CPU");
}

static struct object_calls object_calls(struct allocator a) {
  if (!a.objects) cannot_serve();
  return *a.objects;
}

static size_t singly(struct allocator a) {
  struct object_calls calls = object_calls(a);
  void *objects[BURST];
  for (size_t left = job.slice_pairs; left > 0; left -= BURST) {
    for (size_t i = 0; i < BURST; i++) objects[i] = touch(calls.alloc(OBJECT_SIZE));
    for (size_t i = 0; i < BURST; i++) calls.free(objects[i], OBJECT_SIZE);
  }
  return job.slice_pairs;
}

/* An allocator with no bulk calls does the same work one object at a time. */
static size_t in_bulk(struct allocator a) {
  struct object_calls calls = object_calls(a);
  if (!calls.alloc_many) return singly(a);
  void *objects[BURST];
  for (size_t left = job.slice_pairs; left > 0; left -= BURST) {
    if (calls.alloc_many(objects, BURST) != BURST) cannot_serve();
    for (size_t i = 0; i < BURST; i++) touch(objects[i]);
    calls.free_many(objects, BURST);
  }
  return job.slice_pairs;
}

/* A ring, oldest first, with room for as many pages as the heap has. It has no lock, so only
 * simulated CPUs can share it. */
static struct {
  void **pages;
  size_t capacity, oldest, count;
} cached;

static size_t ring_index(size_t from_oldest) {
  size_t index = cached.oldest + from_oldest;
  return index < cached.capacity ? index : index - cached.capacity;
}

static void plan_page_cache(void) {
  if (!cpus_are_simulated) plan_alone();
  cached.capacity = job.heap_size / PAGE;
  cached.pages = map_scratch(cached.capacity * sizeof *cached.pages);
}

bool evict_pages(void (*free)(void *page)) {
  if (cached.count < EVICTED) return false;
  for (size_t i = 0; i < EVICTED; i++) free(cached.pages[ring_index(i)]);
  cached.oldest = ring_index(EVICTED);
  cached.count -= EVICTED;
  return true;
}

/* A heap runs dry first, and evicts through its hook. Only a malloc ever fills the ring. */
static size_t read_pages(struct allocator a) {
  void *(*alloc)(size_t size) = a.bounded ? a.alloc_reclaiming : a.alloc;
  if (!alloc) cannot_serve();
  for (size_t left = job.slice_pairs; left > 0; left--) {
    if (cached.count == cached.capacity) evict_pages(a.free);
    void *page = touch(alloc(PAGE));
    cached.pages[ring_index(cached.count++)] = page;
  }
  return job.slice_pairs;
}

static void fill_page_cache(struct allocator a) {
  for (size_t pages = 0; pages < cached.capacity;) pages += job.cpus * read_pages(a);
}

static size_t zeroed(struct allocator a) {
  if (!a.alloc_zeroed) cannot_serve();
  size_t pairs = job.slice_pairs / 8; /* as long a slice as the other workloads' */
  for (size_t left = pairs; left > 0; left--) a.free(touch(a.alloc_zeroed(PAGE)));
  return pairs;
}

const struct workload cache_workloads[] = {
    {.name = "objects", .plan = plan_alone, .slice = singly},
    {.name = "bulk", .plan = plan_alone, .slice = in_bulk},
    {.name = "page-cache",
     .plan = plan_page_cache,
     .prepare = fill_page_cache,
     .slice = read_pages},
    {.name = "zeroed", .plan = plan_alone, .slice = zeroed},
    {0},
};
