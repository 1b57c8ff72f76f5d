/* Tests either xv6 drop-in. CODE_SIZE is its bytes of code and data. */
#include "host.h"

#include "machine.h"
#include "pages.h"
#include "quarry.h"

#ifndef KALLOC_JUNK
#define KALLOC_JUNK 1
#endif

enum { MOST_PAGES_LOST = 400, EARLY_SIZE = 3 << 20, SUPERPAGE = 2 << 20, ROUNDS = 2000 };

extern quarry_t *kheap;
void *kmalloc(size_t size);
void kmfree(void *block);
size_t kfreemem(void);
void kreport(void);

static unsigned pages_at_boot;

static bool is_filled(const char *block, size_t size, char value) {
  while (size && block[size - 1] == value) size--;
  return size == 0;
}

static bool contains(const char *text, const char *part) {
  for (size_t n = 0; *text; text++, n = 0) {
    while (part[n] && part[n] == text[n]) n++;
    if (!part[n]) return true;
  }
  return false;
}

static void link_page(void **list, void *page) {
  *(void **)page = *list;
  *list = page;
}

static void free_list(void *list) {
  for (void *next; list; list = next) {
    next = *(void **)list;
    kfree(list);
  }
}

/* Takes every page, each of which must lie below stop, and gives them back. */
static unsigned count_pages(const char *stop) {
  unsigned count = 0;
  void *list = NULL;
  for (char *page; (page = kalloc()); count++) {
    CHECK((uintptr_t)page % PGSIZE == 0 && page >= end && page + PGSIZE <= stop);
    link_page(&list, page);
  }
  free_list(list);
  return count;
}

#ifdef __i386__
static void boot(void) {
  memset(end, 0x77, RAM_SIZE);
  kinit1(end, end + EARLY_SIZE);
  CHECK(count_pages(end + EARLY_SIZE) >= (QUARRY_DEBUG ? 200 : 700));
  CHECK(is_filled(end + EARLY_SIZE, RAM_SIZE - EARLY_SIZE, 0x77));
  char *early = kalloc();
  host_knows_cpus = true;
  kinit2(end + EARLY_SIZE, end + RAM_SIZE);
  kfree(early);
}
#else
static void boot(void) {
  memset(end + RAM_SIZE - SUPERPAGE, 0x77, SUPERPAGE);
  kinit();
  host_knows_cpus = true;
}
#endif

static void test_cost(void) {
  size_t free_bytes = kfreemem();
  pages_at_boot = count_pages(end + RAM_SIZE);
  if (QUARRY_DEBUG) return;
  unsigned lost = RAM_SIZE / PGSIZE - pages_at_boot + (CODE_SIZE + PGSIZE - 1) / PGSIZE;
  say("figure: pages lost to bookkeeping and code: ");
  say_number(lost);
  say("\n");
  CHECK(lost <= MOST_PAGES_LOST);
  CHECK(free_bytes == (size_t)pages_at_boot * PGSIZE && kfreemem() == free_bytes);
  char *page = kalloc();
  CHECK(kfreemem() == free_bytes - PGSIZE);
  kfree(page);
}

static void test_junk(void) {
  char *page = kalloc();
  CHECK(is_filled(page, PGSIZE, 5) == KALLOC_JUNK);
  memset(page, 9, PGSIZE);
  kfree(page);
  // NOLINTNEXTLINE(clang-analyzer-unix.Malloc): the fill of a freed page is the point
  CHECK(QUARRY_DEBUG || is_filled(page, PGSIZE, KALLOC_JUNK ? 1 : 9));
}

static void test_small_objects(void) {
  char *blocks[100];
  for (int i = 0; i < 100; i++) {
    CHECK((blocks[i] = kmalloc(24)) && is_filled(blocks[i], 24, 5) == KALLOC_JUNK);
    memset(blocks[i], 10 + i, 24);
  }
  for (int i = 0; i < 100; i++) {
    CHECK(is_filled(blocks[i], 24, (char)(10 + i)));
    kmfree(blocks[i]);
  }
  kmfree(NULL);
  CHECK(!kmalloc(0) && !kmalloc(RAM_SIZE));
}

static void free_page(void *page) { kfree(page); }

static void test_panics(void) {
  char *page = kalloc(), *pair = kmalloc(2 * PGSIZE), *object = kmalloc(24);
  memset(pair, 9, 2 * PGSIZE);
  CHECK(contains(host_panic_of(free_page, NULL), "kfree"));
  CHECK(contains(host_panic_of(free_page, page + 8), "kfree"));
  CHECK(contains(host_panic_of(free_page, (void *)((uintptr_t)end - PGSIZE)), "kfree"));
  CHECK(contains(host_panic_of(free_page, end + RAM_SIZE), "kfree"));
  CHECK(*host_panic_of(free_page, end + RAM_SIZE - PGSIZE)); /* the heap's own bookkeeping */
  CHECK(contains(host_panic_of(free_page, pair + PGSIZE), "INTERIOR"));
  CHECK(is_filled(pair, 2 * PGSIZE, 9));
  CHECK(!*host_panic_of(free_page, page) && contains(host_panic_of(free_page, page), "NOT_LIVE"));
  CHECK(!*host_panic_of(kmfree, object) && contains(host_panic_of(kmfree, object), "NOT_LIVE"));
  kmfree(pair);
}

static void test_shared_pages_and_superpages(void) {
  struct quarry_block found;
  char *page = kalloc(), *huge = superalloc();
  CHECK(huge && (uintptr_t)huge % SUPERPAGE == 0);
  kfree(huge);
  CHECK(!quarry_lookup(kheap, huge + SUPERPAGE - 1, &found));
  kshare(page);
  CHECK(kshared(page));
  kunshare(page);
  CHECK(!kshared(page) && quarry_lookup(kheap, page, &found));
  kunshare(page);
  CHECK(!kshared(page) && !quarry_lookup(kheap, page, &found));
}

/* The debug build must name these two, and not the drop-in. */
static __attribute__((noinline)) void *allocating_site(bool page) {
  return page ? kalloc() : kmalloc(24);
}

static __attribute__((noinline)) void freeing_site(void *block, bool page) {
  page ? kfree(block) : kmfree(block);
}

static void free_twice(bool page) {
  void *block = allocating_site(page);
  freeing_site(block, page);
  page ? kfree(block) : kmfree(block); // NOLINT(clang-analyzer-unix.Malloc): on purpose
}

static void churn(char mark) {
  for (int round = 0; round < ROUNDS; round++) {
    char *page = kalloc();
    CHECK(page);
    page[round] = mark;
    CHECK(((volatile char *)page)[round] == mark);
    kfree(page);
  }
}

/* Warm CPUs take their own lock and no other, so nobody spins. */
static void check_lock_statistics(void) {
  CHECK(host_lock_count == NCPU + 2);
  for (unsigned i = 0; i < host_lock_count; i++) {
    const struct spinlock *lock = host_locks[i];
    CHECK(lock->name[0] == 'k' && contains(lock->name, "kmem") && !lock->holder);
    if (QUARRY_DEBUG) continue;
    CHECK(lock->spins == 0);
    CHECK(lock->acquisitions == ((int)i < cpu_count() ? 2 * ROUNDS : 0));
  }
}

static void clear_lock_statistics(void) {
  for (unsigned i = 0; i < host_lock_count; i++)
    host_locks[i]->acquisitions = host_locks[i]->spins = 0;
}

/* The lock lab's test4. A process grows on one CPU, keeps its page tables, and shrinks there and
 * on another. Then that other takes nearly all memory. It must hold up no CPU until it needs the
 * pages that one has parked, and then only once. */
static void test_memory_changes_cpus(int cpu) {
  enum { PAGES_A_TABLE = 512, MOST_PARKED = 512, HEADROOM = 150 };
  static void *tables, *halves[2];
  static unsigned left;
  if (cpu == cpu_count() - 1) {
    for (unsigned i = 0; i < pages_at_boot; i++) {
      link_page(i % PAGES_A_TABLE ? &halves[i < pages_at_boot / 2] : &tables, kalloc());
      left += i % PAGES_A_TABLE != 0;
    }
    free_list(halves[0]);
  }
  barrier();
  if (cpu) return;
  free_list(halves[1]);
  clear_lock_statistics();
  for (; left > MOST_PARKED; left--) link_page(&tables, kalloc());
  for (unsigned i = 1; i < NCPU; i++) CHECK(host_locks[i]->acquisitions == 0);
  for (; left > HEADROOM; left--) link_page(&tables, kalloc());
  for (unsigned i = 1; i < NCPU; i++) CHECK(host_locks[i]->acquisitions <= 1);
  CHECK(host_locks[NCPU]->acquisitions < pages_at_boot / 7); /* the pool gives 8 at a time */
  free_list(tables);
}

static void run(void) {
  int cpu = cpu_current();
  churn((char)cpu);
  barrier();
  if (cpu == 0) clear_lock_statistics();
  barrier();
  churn((char)cpu);
  barrier();
  if (cpu == 0) check_lock_statistics();
  barrier();
  if (!QUARRY_DEBUG) test_memory_changes_cpus(cpu);
  if (cpu)
    for (;;) continue;
  CHECK(count_pages(end + RAM_SIZE) == pages_at_boot);
  CHECK(quarry_check(kheap) == QUARRY_OK);
  kreport();
  pass();
}

int kernel_main(const char *args) {
  boot();
  if (*args) free_twice(contains(args, "large"));
  test_cost();
  test_junk();
  test_small_objects();
  test_panics();
  test_shared_pages_and_superpages();
  return !mpe_init(run);
}
