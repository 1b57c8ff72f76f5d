/* When NULL is allowed, and when a piece may be kept. The heap says only where its extents lie.
 * Which of them a drain would give to the pool is the reference's own judgement: each one that
 * holds none of its blocks, unless it is bookkeeping, or may be a type-stable cache's, or may have
 * the header of a slab that is in use. */
#include "inspect.h"
#include "reference.h"

struct survey {
  const struct reference *reference;
  const struct quarry_request *request; /* NULL when it is the pieces that are judged */
  const struct cache *cache;
  const struct region *region; /* of the extent before */
  uintptr_t end;               /* of that extent */
  uintptr_t run_start;         /* of the free run that reaches `end` */
  size_t regions, pool;
  struct qr_extent used[SLAB / PAGE]; /* the last few extents of slabs with live blocks */
  size_t used_count;

  /* What could have served the request, if the reserve allows it. */
  size_t available; /* bytes that are in the pool, or that the request could bring there */
  struct chance {
    uintptr_t start, end;
  } run, slab;
};

/* A slab of one object needs a header as well. */
enum { MOST_HEADER = 256 };

static bool is_plain_and_small(const struct survey *survey) {
  const struct quarry_request *request = survey->request;
  return !survey->cache && request->size <= PAGE &&
         request->align <= plain_alignment(request->size) && !request->below;
}

/* A padded object has a header before it, and a red zone after. */
static size_t stride_of(const struct cache *cache) {
  const size_t align = cache->config.align, lead = align > 32 ? align : 32;
  const size_t size = (cache->config.size + align - 1) & -align;
  return test_padded ? lead + ((size + 16 + lead - 1) & -lead) : size;
}

/* Of the pool's, in one run. */
static size_t bytes_needed(const struct survey *survey) {
  return survey->cache ? stride_of(survey->cache) + MOST_HEADER : survey->request->size;
}

static bool run_serves(const struct survey *survey, uintptr_t start, uintptr_t end) {
  const struct quarry_request *request = survey->request;
  if (reference_is_large(survey->reference, survey->region)) return false;
  if (is_plain_and_small(survey)) return true;
  if (request->below && request->below < end) end = request->below & -PAGE;
  if (end <= start || request->size > end - start) return false;
  const uint64_t align = survey->cache ? request->align : reference_alignment(request);
  const uint64_t size = bytes_needed(survey);
  uint64_t power = PAGE;
  while (power < size || power < align) power *= 2;
  return size + align <= end - start || ((start + power - 1) & -power) + power <= end;
}

/* The slab has a live block, which tells whose it is. */
static bool slab_serves(const struct survey *survey, const struct qr_extent *slab,
                        const struct block *block) {
  if (test_padded || slab->live == slab->capacity || block->cache != survey->cache) return false;
  return survey->cache || slab->block_size == reference_size(survey->reference, survey->request);
}

/* A slab's header may be at its end, and so in a later extent than its live blocks. */
static bool may_have_header(const struct survey *survey, const struct qr_extent *extent) {
  for (const struct qr_extent *used = survey->used; used < survey->used + COUNT(survey->used);
       used++)
    if (extent->kind == QR_EXTENT_SLAB && used->block_size == extent->block_size &&
        used->base + used->size < extent->base && extent->base + extent->size <= used->base + SLAB)
      return true;
  return false;
}

static bool may_be_type_stable(const struct reference *r, const struct qr_extent *extent) {
  for (const struct cache *cache = r->caches; cache < r->caches + COUNT(r->caches); cache++)
    if (cache->handle && cache->config.quiesce && extent->kind == QR_EXTENT_SLAB &&
        (test_padded || extent->block_size == stride_of(cache)))
      return true;
  return false;
}

/* Keeps the heap from excusing a NULL by leaving memory out of the extents. */
static void check_place(struct survey *survey, const struct qr_extent *extent) {
  const char *base = (char *)extent->base;
  const struct region *region = survey->region;
  require(extent->base >= survey->end);
  if (region && base < region->base + region->size) {
    require(extent->base == survey->end);
  } else {
    require(!region || survey->end == (uintptr_t)region->base + region->size);
    require(region = survey->region = reference_region(survey->reference, base, 1));
    require((size_t)(base - region->base) < PAGE);
    survey->run_start = extent->base;
    survey->regions += !region->is_piece;
  }
  survey->end = extent->base + extent->size;
  if (extent->kind == QR_EXTENT_FREE) survey->pool += extent->size;
}

static void check_contents(const struct qr_extent *extent, const struct block *first, size_t live) {
  if (extent->kind == QR_EXTENT_SLAB) {
    require(test_padded || extent->live == live);
    require(extent->capacity && extent->capacity * extent->block_size <= extent->size);
    for (size_t i = 1; i < live; i++) require(first[i].cache == first->cache);
  } else if (extent->kind == QR_EXTENT_LARGE) {
    require(test_padded || (live == 1 && first->size == extent->size));
  } else {
    require(live == 0);
  }
}

static _Noreturn void wrong_null(const struct survey *survey, const char *what, struct chance at) {
  const struct quarry_request *request = survey->request;
  test_fail(
      "NULL for %s of size %zu, align %zu, below %#zx, flags %u, despite the %s at %#zx..%#zx",
      survey->cache ? "an object" : "a block", request->size, request->align,
      (size_t)request->below, request->flags, what, (size_t)at.start, (size_t)at.end);
}

/* For the run of available pages that reaches the survey's end. */
static void judge_run(struct survey *survey) {
  const struct quarry_request *request = survey->request;
  const struct chance run = {survey->run_start, survey->end};
  const bool is_idle_piece =
      survey->region->is_piece && run.end - run.start == survey->region->size;
  if (!request) {
    require(!is_idle_piece);
    return;
  }
  /* No host could lend half of the address space, so such a request need call no hook. */
  if (is_idle_piece && !(request->flags & QUARRY_TRY) && request->size < SIZE_MAX / 2)
    wrong_null(survey, "idle piece", run);
  if (run_serves(survey, run.start, run.end)) survey->run = run;
}

/* A drain also takes each page of a slab that no live block touches. The last may have the header,
 * and with tiny blocks, others too. */
static void judge_pages_of_slab(struct survey *survey, const struct qr_extent *slab,
                                const struct block *block, size_t live) {
  if (test_padded || has_hooks(block->cache) || slab->block_size < 32) return;
  const struct block *end = block + live;
  for (uintptr_t page = slab->base; page + PAGE < survey->end; page += PAGE) {
    while (block < end && (uintptr_t)block->base + slab->block_size <= page) block++;
    if (block < end && (uintptr_t)block->base < page + PAGE) continue;
    survey->available += PAGE;
    if (run_serves(survey, page, page + PAGE)) survey->run = (struct chance){page, page + PAGE};
  }
}

static void survey_extent(void *context, const struct qr_extent *extent) {
  struct survey *survey = context;
  const struct reference *r = survey->reference;
  check_place(survey, extent);
  const size_t rank = reference_rank(r, (char *)extent->base);
  const size_t live = reference_rank(r, (char *)survey->end) - rank;
  check_contents(extent, &r->blocks[rank], live);
  const bool drains =
      !survey->request || !(survey->request->flags & (QUARRY_TRY | QUARRY_NO_DRAIN));
  if (live || extent->kind == QR_EXTENT_BOOKKEEPING || may_be_type_stable(r, extent) ||
      may_have_header(survey, extent) || (!drains && extent->kind != QR_EXTENT_FREE)) {
    survey->run_start = survey->end;
  } else {
    survey->available += extent->size;
    judge_run(survey);
  }
  if (!live || extent->kind != QR_EXTENT_SLAB) return;
  survey->used[survey->used_count++ % COUNT(survey->used)] = *extent;
  if (!survey->request || !drains) return;
  judge_pages_of_slab(survey, extent, &r->blocks[rank], live);
  if (slab_serves(survey, extent, &r->blocks[rank]))
    survey->slab = (struct chance){extent->base, survey->end};
}

struct guards {
  const struct reference *reference;
  size_t bytes;
};

static void count_guard(void *context, const struct qr_extent *extent) {
  struct guards *guards = context;
  if (extent->kind != QR_EXTENT_LARGE) return;
  const struct block *block = reference_block(guards->reference, (char *)extent->base);
  if (block) guards->bytes += extent->size - whole_pages(block->size);
}

size_t reference_guard_bytes(const struct reference *r) {
  struct guards guards = {r, 0};
  qr_inspect_extents(r->heap, count_guard, &guards);
  return guards.bytes;
}

/* A realloc's last resort is to stay in place, for which it gives up guard pages. Those may lift
 * the pool above the reserve, but only after the attempt to move has been refused. */
static size_t bytes_that_came_too_late(const struct reference *r) {
  if (!r->guard_bytes) return 0;
  const size_t left = reference_guard_bytes(r);
  return left < r->guard_bytes ? r->guard_bytes - left : 0;
}

static void judge_chances(const struct survey *survey) {
  const bool is_urgent = survey->request->flags & QUARRY_URGENT;
  const size_t reserve = is_urgent ? 0 : whole_pages(survey->reference->config.reserve);
  const size_t too_late = reserve ? bytes_that_came_too_late(survey->reference) : 0;
  if (survey->run.end && survey->available >= reserve + too_late + bytes_needed(survey))
    wrong_null(survey, "free run", survey->run);
  if (survey->slab.end && 2 * survey->available >= reserve)
    wrong_null(survey, "slab", survey->slab);
}

void reference_justify_null(const struct reference *r, const struct quarry_request *request,
                            const struct cache *cache) {
  struct survey survey = {.reference = r, .request = request, .cache = cache};
  struct quarry_request object;
  if (request && r->freed_too_late) return;
  if (request && cache) {
    object = (struct quarry_request){.size = cache->config.size,
                                     .align = cache->config.align,
                                     .below = cache->config.below,
                                     .flags = request->flags};
    survey.request = &object;
  }
  qr_inspect_extents(r->heap, survey_extent, &survey);
  require(survey.regions == r->region_count - r->piece_count);
  require(survey.pool == quarry_stat(r->heap, QUARRY_POOL_FREE));
  if (request) judge_chances(&survey);
}

void reference_justify_pieces(const struct reference *r) {
  if (!r->unknown) reference_justify_null(r, NULL, NULL);
}

struct search {
  const struct reference *reference;
  bool found;
};

/* A whole slab's blocks lie at multiples of their size from its start. */
static void look_for_hole(void *context, const struct qr_extent *extent) {
  struct search *search = context;
  if (extent->kind != QR_EXTENT_SLAB || !extent->live) return;
  const struct reference *r = search->reference;
  const struct block *first = &r->blocks[reference_rank(r, (char *)extent->base)];
  if (((uintptr_t)first->base - extent->base) % extent->block_size == 0) return;
  require(!has_hooks(first->cache));
  search->found = true;
}

bool reference_sees_hole(const struct reference *r) {
  struct search search = {r, false};
  if (!test_padded) qr_inspect_extents(r->heap, look_for_hole, &search);
  return search.found;
}
