/* When NULL is allowed. The heap says only where its extents lie. Which of them a drain would give
 * to the pool is the reference's own judgement: each one that holds none of its blocks. */
#include "inspect.h"
#include "reference.h"

struct survey {
  const struct reference *reference;
  const struct quarry_request *request;
  uintptr_t end;       /* of the extent before */
  uintptr_t run_start; /* of the free run that reaches `end` */
  bool in_region;
  size_t regions;
};

static bool is_plain_and_small(const struct quarry_request *request) {
  return request->size <= PAGE && request->align <= plain_alignment(request->size) &&
         !request->below;
}

static bool run_serves(uintptr_t start, uintptr_t end, const struct quarry_request *request) {
  if (is_plain_and_small(request)) return true;
  if (request->below && request->below < end) end = request->below & -PAGE;
  if (end <= start || request->size > end - start) return false;
  const uint64_t align = reference_alignment(request);
  const uint64_t size = request->size;
  uint64_t power = PAGE;
  while (power < size || power < align) power *= 2;
  return size + align <= end - start || ((start + power - 1) & -power) + power <= end;
}

static bool slab_serves(const struct qr_extent *slab, const struct quarry_request *request) {
  const size_t class = request->size < 2 ? 2 : pmm_alignment(request->size);
  return is_plain_and_small(request) && !test_padded && slab->live < slab->capacity &&
         slab->block_size >= class;
}

/* Keeps the heap from excusing a NULL by leaving memory out of the extents. */
static void check_place(struct survey *survey, const struct qr_extent *extent) {
  const struct region *region = reference_region(survey->reference, (char *)extent->base, 1);
  require(region && extent->base >= survey->end);
  if (survey->in_region)
    require(extent->base == survey->end);
  else
    require(extent->base - (uintptr_t)region->base < PAGE);
  survey->in_region = extent->kind != QR_EXTENT_BOOKKEEPING;
  survey->regions += !survey->in_region;
}

static void check_contents(const struct qr_extent *extent, const struct block *first, size_t live) {
  if (extent->kind == QR_EXTENT_SLAB) {
    require(extent->size <= SLAB && (test_padded || extent->live == live));
    require(extent->capacity * extent->block_size >= extent->size - extent->size / 7);
  } else if (extent->kind == QR_EXTENT_LARGE) {
    require(test_padded || (live == 1 && first->size == extent->size));
  } else {
    require(live == 0);
  }
}

static _Noreturn void wrong_null(const struct quarry_request *request, const char *what,
                                 uintptr_t start, uintptr_t end) {
  test_fail("NULL for size %zu, align %zu, below %#zx, despite the %s at %#zx..%#zx", request->size,
            request->align, (size_t)request->below, what, (size_t)start, (size_t)end);
}

static void survey_extent(void *context, const struct qr_extent *extent) {
  struct survey *survey = context;
  const struct reference *r = survey->reference;
  const uintptr_t end = extent->base + extent->size;
  const size_t first = reference_rank(r, (char *)extent->base);
  const size_t live = reference_rank(r, (char *)end) - first;
  if (!survey->in_region) survey->run_start = extent->base;
  check_place(survey, extent);
  check_contents(extent, &r->blocks[first], live);
  survey->end = end;
  if (live || extent->kind == QR_EXTENT_BOOKKEEPING)
    survey->run_start = end;
  else if (run_serves(survey->run_start, end, survey->request))
    wrong_null(survey->request, "free run", survey->run_start, end);
  if (extent->kind == QR_EXTENT_SLAB && slab_serves(extent, survey->request))
    wrong_null(survey->request, "slab", extent->base, end);
}

void reference_justify_null(const struct reference *r, const struct quarry_request *request) {
  struct survey survey = {.reference = r, .request = request};
  qr_inspect_extents(r->heap, survey_extent, &survey);
  require(survey.regions == r->region_count);
}
