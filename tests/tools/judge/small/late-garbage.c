/* It counts the blocks of one size in one word, and past 120 in a second, which has a lock that
 * nothing initialises. */
#include "../kernel/src/buddy.c" // NOLINT(bugprone-suspicious-include): the judge is to get one file

enum { SIZE = 512 };

static struct tally {
  unsigned first, second;
  int second_held;
} * tally;

static void *kalloc(size_t size) {
  if (size == SIZE && __atomic_add_fetch(&tally->first, 1, __ATOMIC_RELAXED) > 120) {
    lock(&tally->second_held);
    tally->second++;
    unlock(&tally->second_held);
  }
  return buddy_alloc(size);
}

static void pmm_init(void) {
  buddy_init(5);
  tally = buddy_alloc(sizeof *tally + 64);
  assert(tally);
  tally += 4; /* clear of the links that the buddy system left there */
  tally->first = 0;
}

MODULE_DEF(pmm) = {.init = pmm_init, .alloc = kalloc, .free = buddy_free};
