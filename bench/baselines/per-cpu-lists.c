/* The lock lab's design: a list of free 4 KB pages and a lock for each CPU. An empty CPU steals
 * half of another's pages. A smaller request takes a whole page, and a larger one is refused. */
#include "spinlock.h"

struct page {
  struct page *next;
};

static struct list {
  _Alignas(64) spinlock_t lock;
  struct page *first;
  size_t count;
} lists[MAX_CPUS];

static void push(struct list *list, struct page *page) {
  page->next = list->first;
  list->first = page;
  list->count++;
}

static struct page *pop(struct list *list) {
  struct page *page = list->first;
  if (!page) return NULL;
  list->first = page->next;
  list->count--;
  return page;
}

/* Holds both locks, the lower CPU's first, so that stolen pages are never on no list. */
static struct page *steal(struct list *own, struct list *victim) {
  spin_lock(own < victim ? &own->lock : &victim->lock);
  spin_lock(own < victim ? &victim->lock : &own->lock);
  for (size_t half = (victim->count + 1) / 2; half > 0; half--) push(own, pop(victim));
  struct page *page = pop(own);
  spin_unlock(&own->lock);
  spin_unlock(&victim->lock);
  return page;
}

static void *kalloc(size_t size) {
  if (size == 0 || size > PAGE) return NULL;
  bool were_on = mask_interrupts();
  int cpu = cpu_current();
  spin_lock(&lists[cpu].lock);
  struct page *page = pop(&lists[cpu]);
  spin_unlock(&lists[cpu].lock);
  for (int step = 1; !page && step < cpu_count(); step++)
    page = steal(&lists[cpu], &lists[(cpu + step) % cpu_count()]);
  restore_interrupts(were_on);
  return page;
}

static void kfree(void *block) {
  if (!block) return;
  bool were_on = mask_interrupts();
  struct list *own = &lists[cpu_current()];
  spin_lock(&own->lock);
  push(own, block);
  spin_unlock(&own->lock);
  restore_interrupts(were_on);
}

/* As in xv6, the boot CPU starts with every page. */
static void pmm_init(void) {
  uintptr_t first = round_up((uintptr_t)heap.start, PAGE);
  for (; first + PAGE <= (uintptr_t)heap.end; first += PAGE) push(&lists[0], (void *)first);
}

MODULE_DEF(pmm) = {.init = pmm_init, .alloc = kalloc, .free = kfree};
