#include "buddy.h"
#include "heap.h"

#define UNIT ((size_t)16)

static unsigned order_of(size_t size) {
  unsigned order = 0;
  while (UNIT << order < size) order++;
  return order;
}

static size_t unit_of(const struct buddy *buddy, const void *block) {
  return ((const char *)block - buddy->memory) / UNIT;
}

static struct buddy_link *link_at(const struct buddy *buddy, size_t unit) {
  return (struct buddy_link *)(buddy->memory + unit * UNIT);
}

static void enlist(struct buddy *buddy, size_t unit, unsigned order) {
  struct buddy_link *list = &buddy->lists[order];
  struct buddy_link *link = link_at(buddy, unit);
  *link = (struct buddy_link){.next = list->next, .previous = list};
  list->next->previous = link;
  list->next = link;
  buddy->free_orders[unit] = 1 + order;
}

static void unlist(struct buddy *buddy, size_t unit) {
  const struct buddy_link *link = link_at(buddy, unit);
  link->previous->next = link->next;
  link->next->previous = link->previous;
  buddy->free_orders[unit] = 0;
}

void buddy_start(struct buddy *buddy, size_t bytes) {
  buddy->top = order_of(bytes);
  require(buddy->top < BUDDY_ORDERS && UNIT << buddy->top == bytes);
  buddy->memory = test_reserve(bytes);
  buddy->free_orders = (uint8_t *)test_reserve(bytes / UNIT);
  for (struct buddy_link *list = buddy->lists; list < buddy->lists + BUDDY_ORDERS; list++)
    *list = (struct buddy_link){.next = list, .previous = list};
  enlist(buddy, 0, buddy->top);
}

void *buddy_alloc(struct buddy *buddy, size_t size) {
  const unsigned wanted = order_of(size);
  unsigned order = wanted;
  while (order <= buddy->top && buddy->lists[order].next == &buddy->lists[order]) order++;
  if (order > buddy->top) return NULL;
  void *block = buddy->lists[order].next;
  const size_t unit = unit_of(buddy, block);
  unlist(buddy, unit);
  while (order > wanted) {
    order--;
    enlist(buddy, unit + ((size_t)1 << order), order);
  }
  return block;
}

void buddy_free(struct buddy *buddy, void *block, size_t size) {
  size_t unit = unit_of(buddy, block);
  unsigned order = order_of(size);
  for (; order < buddy->top; order++) {
    const size_t other = unit ^ (size_t)1 << order;
    if (buddy->free_orders[other] != 1 + order) break;
    unlist(buddy, other);
    unit &= other;
  }
  enlist(buddy, unit, order);
}
