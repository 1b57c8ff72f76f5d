/* xv6's design: one list of free 4 KB pages under one lock. Each free page holds the link.
 * A smaller request takes a whole page, and a larger one is refused. */
#include "spinlock.h"

struct page {
  struct page *next;
};

static spinlock_t lock;
static struct page *free_pages;

static void *kalloc(size_t size) {
  if (size == 0 || size > PAGE) return NULL;
  bool were_on = mask_interrupts();
  spin_lock(&lock);
  struct page *page = free_pages;
  if (page) free_pages = page->next;
  spin_unlock(&lock);
  restore_interrupts(were_on);
  return page;
}

static void kfree(void *block) {
  struct page *page = block;
  if (!page) return;
  bool were_on = mask_interrupts();
  spin_lock(&lock);
  page->next = free_pages;
  free_pages = page;
  spin_unlock(&lock);
  restore_interrupts(were_on);
}

static void pmm_init(void) {
  uintptr_t end = (uintptr_t)heap.end;
  for (uintptr_t at = round_up((uintptr_t)heap.start, PAGE); at + PAGE <= end; at += PAGE)
    kfree((void *)at);
}

MODULE_DEF(pmm) = {.init = pmm_init, .alloc = kalloc, .free = kfree};
