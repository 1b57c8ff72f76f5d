#include "misuse.h"

static struct quarry_fault fault(enum quarry_status why, const void *address) {
  return (struct quarry_fault){.why = why, .address = address};
}

static struct quarry_fault in_block(const struct scene *s, enum quarry_status why, size_t offset) {
  return (struct quarry_fault){why, s->block + offset, {.base = s->block, .size = s->size}};
}

/* ---- Double frees ---- */

/* The heap knows a freed block while its slab lasts. Whole pages it may forget at once. */
static struct quarry_fault freed_by(struct scene *s, unsigned cpu, size_t offset) {
  free_on(s->heap, cpu, s->block);
  s->may_forget = s->size >= PAGE;
  return in_block(s, QUARRY_NOT_LIVE, offset);
}

static struct quarry_fault after_the_owner(struct scene *s) { return freed_by(s, OWNER, 0); }
static struct quarry_fault after_another(struct scene *s) { return freed_by(s, OTHER, 0); }
static struct quarry_fault after_a_third(struct scene *s) { return freed_by(s, THIRD, 0); }
static struct quarry_fault inside_freed(struct scene *s) { return freed_by(s, OWNER, 1); }
static struct quarry_fault inside_freed_remotely(struct scene *s) { return freed_by(s, THIRD, 1); }

/* The neighbours keep a slab out of the pool, but not whole pages. */
static struct quarry_fault once_drained(const struct scene *s) {
  return s->size >= PAGE ? fault(QUARRY_NOT_LIVE, s->block) : in_block(s, QUARRY_NOT_LIVE, 0);
}

static struct quarry_fault after_collection(struct scene *s) {
  free_on(s->heap, THIRD, s->block);
  quarry_trim(s->heap);
  return once_drained(s);
}

/* The address is handed out and freed again many times, on every CPU. */
static struct quarry_fault much_later(struct scene *s) {
  free_on(s->heap, OWNER, s->block);
  for (unsigned round = 0; round < 9; round++) {
    char *blocks[150];
    for (size_t i = 0; i < COUNT(blocks); i++) blocks[i] = alloc_on(s->heap, round / 3, s->size);
    test_port.cpu = round % 3;
    test_free_all(s->heap, (struct test_blocks){blocks, COUNT(blocks)});
  }
  quarry_trim(s->heap);
  return once_drained(s);
}

static struct quarry_fault after_release(struct scene *s) {
  test_free_all(s->heap, (struct test_blocks){(char *[]){s->before, s->block, s->after}, 3});
  s->before = s->after = NULL;
  quarry_trim(s->heap);
  return fault(QUARRY_NOT_LIVE, s->block);
}

/* The memory has since become part of a larger block. */
static struct quarry_fault after_reuse(struct scene *s) {
  after_release(s);
  const size_t size = s->block - s->high + PAGE - (uintptr_t)s->block % PAGE;
  const struct quarry_request all = {.size = size, .below = (uintptr_t)s->high + size};
  assert_ptr_equal(quarry_alloc_with(s->heap, &all), s->high);
  return (struct quarry_fault){QUARRY_INTERIOR, s->block, {.base = s->high, .size = size}};
}

static struct quarry_fault after_realloc(struct scene *s) {
  const struct quarry_request elsewhere = {.size = 1, .below = (uintptr_t)s->high};
  assert_non_null(quarry_realloc(s->heap, s->block, &elsewhere));
  quarry_trim(s->heap);
  return once_drained(s);
}

/* ---- Interior pointers ---- */

static struct quarry_fault second_byte(struct scene *s) { return in_block(s, QUARRY_INTERIOR, 1); }

static struct quarry_fault middle(struct scene *s) {
  return in_block(s, QUARRY_INTERIOR, s->size / 2);
}

static struct quarry_fault last_byte(struct scene *s) {
  return in_block(s, QUARRY_INTERIOR, s->size - 1);
}

static struct quarry_fault last_page(struct scene *s) {
  return in_block(s, QUARRY_INTERIOR, s->size - PAGE);
}

static struct quarry_fault slab_boundary(struct scene *s) {
  return in_block(s, QUARRY_INTERIOR, SLAB - (uintptr_t)s->block % SLAB);
}

/* ---- Never allocated ---- */

/* The block that the owner would get next, and so one that its cache knows about. */
static struct quarry_fault next_in_line(struct scene *s) {
  s->block = s->next;
  s->may_forget = s->size >= PAGE / 2; /* it may be the first of a slab that is yet to be made */
  return in_block(s, QUARRY_NOT_LIVE, 0);
}

static struct quarry_fault untouched(struct scene *s) { return fault(QUARRY_NOT_LIVE, s->low); }
static struct quarry_fault the_heap(struct scene *s) { return fault(QUARRY_NOT_LIVE, s->heap); }

static struct quarry_fault last_of_region(struct scene *s) {
  return fault(QUARRY_NOT_LIVE, s->low + s->region_size - 1);
}

/* ---- Foreign ---- */

static struct quarry_fault below(struct scene *s) { return fault(QUARRY_FOREIGN, s->low - 1); }
static struct quarry_fault on_stack(struct scene *s) { return fault(QUARRY_FOREIGN, s); }

static struct quarry_fault between(struct scene *s) {
  return fault(QUARRY_FOREIGN, s->low + s->region_size);
}

static struct quarry_fault above(struct scene *s) {
  return fault(QUARRY_FOREIGN, s->high + s->region_size);
}

/* With 64 bits, the low half is that of a live block. */
static struct quarry_fault wild(struct scene *s) {
  return fault(QUARRY_FOREIGN, (void *)((uintptr_t)s->block ^ ~(UINTPTR_MAX >> 1)));
}

static struct quarry_fault of_another_heap(struct scene *s) {
  quarry_t *other = test_heap_at(test_reserve(s->region_size), s->region_size, NULL);
  return fault(QUARRY_FOREIGN, alloc_on(other, 0, s->size));
}

const struct kind kinds[] = {
    {"double_after_the_owner", 2, after_the_owner},
    {"double_after_another", 2, after_another},
    {"double_after_a_third", 2, after_a_third},
    {"double_after_collection", 2, after_collection},
    {"double_much_later", 2, much_later},
    {"double_after_release", 2, after_release},
    {"double_after_reuse", 2, after_reuse},
    {"double_after_realloc", 2, after_realloc},
    {"double_inside", 2, inside_freed},
    {"double_inside_after_a_third", 2, inside_freed_remotely},
    {"interior_second_byte", 2, second_byte},
    {"interior_middle", 4, middle},
    {"interior_last_byte", 4, last_byte},
    {"interior_last_page", 2 * PAGE, last_page},
    {"interior_slab_boundary", SLAB + PAGE, slab_boundary},
    {"unallocated_next_in_line", 2, next_in_line},
    {"unallocated_pool", 2, untouched},
    {"unallocated_heap_itself", 2, the_heap},
    {"unallocated_bookkeeping", 2, last_of_region},
    {"foreign_below", 2, below},
    {"foreign_between", 2, between},
    {"foreign_above", 2, above},
    {"foreign_stack", 2, on_stack},
    {"foreign_wild", 2, wild},
    {"foreign_other_heap", 2, of_another_heap},
};
const size_t kind_count = COUNT(kinds);
