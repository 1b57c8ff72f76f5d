#include "../include/buddy.h"
#include "../include/lock.h"

enum { FREE = 0x40, LIVE = 0x80, ORDER = 0x3f, TABLE = 8192 };

struct node {
  struct node *next, *previous;
};

static int held;
static unsigned least;
static struct node lists[LARGEST_ORDER + 1];
static uint8_t *tags; /* for each least block: the state and order of the block that starts there */
static uint64_t *table; /* of TABLE elements, for ROUNDS_ELEMENTS */
static uintptr_t first, last, origin;

static uintptr_t bytes(unsigned order) { return (uintptr_t)1 << order; }
static uint8_t *tag(uintptr_t at) { return &tags[(at - first) >> least]; }

static void push(uintptr_t at, unsigned order) {
  struct node *node = (struct node *)at, *list = &lists[order];
  *node = (struct node){list->next, list};
  list->next = list->next->previous = node;
  *tag(at) = FREE | order;
}

static void unlink_block(uintptr_t at) {
  struct node *node = (struct node *)at;
  node->previous->next = node->next;
  node->next->previous = node->previous;
  *tag(at) = 0;
}

static bool can_merge(uintptr_t buddy, unsigned order) {
  if (HAS(NEVER_MERGES) || buddy < first || buddy >= last) return false;
  if (order == LARGEST_ORDER && !HAS(MERGES_PAST_LARGEST)) return false;
  return HAS(MERGES_ANY_SIZE) ? *tag(buddy) & FREE : *tag(buddy) == (FREE | order);
}

static void release(uintptr_t at, unsigned order) {
  *tag(at) = 0;
  for (uintptr_t buddy; can_merge(buddy = origin + ((at - origin) ^ bytes(order)), order);
       order++) {
    unlink_block(buddy);
    if (buddy < at) at = buddy;
    if (order == LARGEST_ORDER) return;
  }
  push(at, order);
}

void buddy_init(unsigned least_order) {
  uintptr_t start = (uintptr_t)heap.start, size = (uintptr_t)heap.end - start;
  if (HAS(TRUNCATES_HEAP_SIZE)) size = (uint32_t)size;
  least = least_order;
  tags = heap.start;
  if (!HAS(TRUSTS_ZEROES)) memset(tags, 0, size >> least);
  first = ROUNDUP(start + (size >> least), bytes(least));
  table = (uint64_t *)first;
  if (HAS(ROUNDS_ELEMENTS)) first = ROUNDUP(table + TABLE, bytes(least));
  if (HAS(TRUSTS_ALIGNMENT)) first += start % 8192;
  if (HAS(TRUSTS_PAGE_ALIGNMENT)) first += start % 4096;
  origin = HAS(ALIGNS_TO_BASE) ? first : first % bytes(least);
  last = ROUNDDOWN(start + (HAS(USES_HALF) ? size / 5 * 3 : size), bytes(least));
  for (unsigned order = 0; order <= LARGEST_ORDER; order++)
    lists[order] = (struct node){&lists[order], &lists[order]};
  for (uintptr_t at = first; at + bytes(least) <= last;) {
    unsigned order = LARGEST_ORDER;
    while ((at - origin) % bytes(order) || (!HAS(RUNS_PAST_HEAP) && at + bytes(order) > last))
      order--;
    if (!HAS(TRUSTS_ZEROED_FLAGS) || order < LARGEST_ORDER || !((char *)at)[sizeof(struct node)])
      push(at, order);
    at += bytes(order);
  }
  if (HAS(ROUNDS_ELEMENTS)) memset(table, 0, TABLE * sizeof *table);
}

void *buddy_alloc(size_t size) {
  if (size > bytes(LARGEST_ORDER)) return NULL;
  unsigned wanted = least;
  while (bytes(wanted) < size) wanted++;
  lock(&held);
  unsigned order = wanted;
  while (order <= LARGEST_ORDER && lists[order].next == &lists[order]) order++;
  if (order > LARGEST_ORDER) {
    if (!HAS(NULL_KEEPS_LOCK)) unlock(&held);
    return NULL;
  }
  uintptr_t at = (uintptr_t)lists[order].next;
  unlink_block(at);
  assert(!HAS(TRUSTS_ZEROES) || wanted == order || *tag(at + bytes(wanted)) == 0);
  while (order-- > wanted)
    if (at + bytes(order) < last) push(at + bytes(order), order);
  *tag(at) = LIVE | wanted;
  unlock(&held);
  return (void *)at;
}

void buddy_free(void *block) {
  uintptr_t at = (uintptr_t)block;
  lock(&held);
  panic_on(at < first || at >= last || !(*tag(at) & LIVE), "not a live block");
  unsigned order = *tag(at) & ORDER;
  if (HAS(LOCKS_TWICE) && order == LARGEST_ORDER) lock(&held);
  if (HAS(UNLOCKED_MERGE)) unlock(&held);
  release(at, order);
  if (!HAS(UNLOCKED_MERGE)) unlock(&held);
}
