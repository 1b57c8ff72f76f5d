/* A cache with a constructor has kept its empty slabs, and they are the only free memory. */
#include "host.h"

#include "quarry_port.h"

static struct kind kept;

/* Leaves the cache with some slabs, whose objects are all free or parked. */
static void fill_and_empty(void) {
  for (unsigned i = 2 + sim_random(5); i--;) {
    sim_cpu = sim_random(host_cpus);
    host_shelve(host_must_alloc(kept));
  }
  host_squeeze(0);
  host_scatter(SIZE_MAX);
}

/* No hook runs when these slabs go, so a request may not fail while one is left: whether it is on
 * the cache's list, or another CPU's allocation, trim or destroy is giving it up. */

static size_t unreserved;
static bool destroys;
static unsigned long last_pages;

static void exact_body(void) {
  if (sim_cpu == 0 && sim_random(4)) {
    if (destroys)
      host_destroy(kept);
    else
      sim_random(2) ? quarry_cache_trim(kept.cache) : quarry_trim(host_heap);
    return;
  }
  for (unsigned i = 1 + sim_random(3); i-- && unreserved;) {
    unreserved--;
    last_pages += !unreserved;
    host_shelve(host_must_alloc(PLAIN(PAGE)));
  }
}

/* Requests, trims and a destroy that all give up one cache's empty slabs. None may get NULL. */
SCENARIO(reap) {
  host_boot(0);
  kept = host_create(
      (struct quarry_cache_config){.size = SIM_PICK(1000, 2000), .construct = host_construct});
  fill_and_empty();
  unreserved = quarry_cache_stat(kept.cache, QUARRY_BYTES_TOTAL) / PAGE;
  destroys = !sim_random(3);
  if (sim_random(2)) {
    sim_leg(0, 200);
    sim_leg(1, SIM_TO_END);
  }
  sim_expect(last_pages);
  host_race(exact_body);
  host_finish();
}

/* With a destructor, which runs once for each object that was constructed, on an object that nobody
 * else has, and never once its cache has ended. Each object has a buffer from another cache. */

enum { MOST_OBJECTS = 64 };

static struct kind buffers;
static struct built {
  void *object;
  struct block *buffer;
} built[MOST_OBJECTS];
static size_t built_count, destructing;
static bool is_allocating[SIM_CPUS];
static unsigned long destructs_in_allocations, busy_destroys;

static void construct(void *context, void *object) {
  for (size_t i = 0; i < built_count; i++) require(built[i].object != object);
  struct block *buffer = host_alloc_with(buffers, (struct quarry_request){.flags = QUARRY_TRY});
  require(built_count < MOST_OBJECTS);
  built[built_count++] = (struct built){object, buffer};
  host_construct(context, object);
}

static void destruct(void *context, void *object) {
  (void)context;
  require(!port_masked[sim_cpu] && host_is_constructed(object));
  memory_host_store(object, sizeof(uint64_t), 0);
  struct built *place = built;
  while (place < built + built_count && place->object != object) place++;
  require(place < built + built_count);
  struct block *buffer = place->buffer;
  *place = built[--built_count];
  destructs_in_allocations += is_allocating[sim_cpu];
  destructing++;
  sim_step();
  host_free(buffer);
  destructing--;
}

static void destroy_when_it_can(void) {
  for (unsigned tries = 0; host_destroy(kept) == QUARRY_BUSY; tries++) {
    busy_destroys++;
    if (tries == 2) return;
    quarry_port_relax();
  }
  require(!built_count && !destructing);
  host_create((struct quarry_cache_config){.size = 24});
}

static void destruct_body(void) {
  if (sim_cpu == 0 && destroys) {
    destroy_when_it_can();
    return;
  }
  for (unsigned i = 1 + sim_random(2); i--;) {
    const unsigned choice = sim_random(destroys ? 10 : 16);
    if (choice < 7) {
      is_allocating[sim_cpu] = true;
      host_shelve(host_alloc(PLAIN(PAGE)));
      is_allocating[sim_cpu] = false;
    } else if (choice < 9) {
      quarry_trim(host_heap);
    } else if (choice < 10) {
      any_sweep();
    } else if (choice < 14) {
      host_free(host_alloc(kept));
    } else {
      quarry_cache_trim(kept.cache);
    }
  }
}

/* As reap with a destructor, which must run once for each object, and before its cache ends. */
SCENARIO(destruct_objects) {
  host_boot_with(0, HOST_PAGES, (struct quarry_config){.wipe = !sim_random(4)});
  kept = host_create((struct quarry_cache_config){
      .size = SIM_PICK(1000, 2000), .construct = construct, .destruct = destruct});
  buffers = host_create((struct quarry_cache_config){.size = 64});
  fill_and_empty();
  destroys = !sim_random(3);
  if (sim_random(2)) {
    sim_leg(1, 250);
    sim_leg(0, SIM_TO_END);
  }
  sim_expect(destructs_in_allocations);
  sim_expect(busy_destroys);
  host_race(destruct_body);
  host_scatter(SIZE_MAX);
  quarry_trim(host_heap);
  require(!built_count);
  host_finish();
}
