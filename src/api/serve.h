/* The slow path of every allocating call. It makes one attempt after another, and between them it
 * holds no lock, and tries harder. In this sequence, it:
 *
 *   1. gives up an empty slab of some cache with hooks; QUARRY_TRY stops before this
 *   2. tells on_low, if the pool is under its low water
 *   3. borrows a piece
 *   4. drains every CPU
 *   5. gives back the pieces which that has left idle, and borrows once more
 *   6. asks the reclaim hook, and starts again
 *
 * The loop ends, whatever other CPUs do, since each step uses something up: the harvest is bounded,
 * on_low is told once, the host is asked until it refuses, and the drains are counted. A piece that
 * the host does lend fails to serve only if another CPU's allocation has taken it. */
#ifndef QR_SERVE_H
#define QR_SERVE_H

#include "borrow.h"
#include "reap.h"

enum { QR_ALL_FLAGS = QUARRY_ZERO | QUARRY_RECLAIM | QUARRY_TRY | QUARRY_URGENT | QUARRY_NO_DRAIN };

/* The request of a call that takes none. */
static const struct quarry_request qr_plain = {0, 0, 0, 0, NULL, 0};

QR_INLINE bool qr_are_flags(unsigned flags, unsigned allowed) {
  const unsigned contradiction = QUARRY_RECLAIM | QUARRY_TRY;
  return !(flags & ~allowed) && (flags & contradiction) != contradiction;
}

QR_INLINE bool qr_is_well_formed(const struct quarry_request *request, unsigned flags) {
  return request && request->size && qr_is_power_of_two(request->align) &&
         qr_are_flags(request->flags, flags);
}

/* A request that is being served, in three forms. The request is the caller's, in bytes. The need
 * has the class that serves it. The need's want has the pages to ask of the pool if that class has
 * nothing, or if there is no class. */
struct qr_job {
  quarry_t *heap;
  struct quarry_request request; /* as the hooks get it */
  struct qr_need need;

  /* What has been tried since the reclaim hook was last asked. */
  struct qr_harvest harvest;
  unsigned drains;
  bool host_refused, borrowed_after_drain;
  uint32_t repayments_seen; /* the pool's count, from just before the host was last asked */

  unsigned reclaims;
};

static void qr_job_start_again(struct qr_job *job) {
  qr_harvest_init(&job->harvest);
  job->drains = job->repayments_seen = 0;
  job->host_refused = job->borrowed_after_drain = false;
}

/* The size comes apart from the other options, since a plain call has only that. The caller
 * then says what the need is for. */
QR_OUTLINE void qr_job_init(struct qr_job *job, quarry_t *heap, size_t size,
                            const struct quarry_request *options, const void *caller) {
  job->heap = heap;
  job->request.size = size;
  job->request.align = options->align;
  job->request.below = options->below;
  job->request.flags = options->flags;
  job->request.caller = options->caller ? options->caller : caller;
  job->request.host = options->host;
  qr_need_init(heap, &job->need, options->flags);
  qr_job_start_again(job);
  job->reclaims = 0;
}

/* After an attempt, whatever came of it. */
static void qr_job_attempted(struct qr_job *job) {
  if (job->need.want.piece) qr_piece_may_go(&job->heap->pool, job->need.want.piece);
  job->need.want.piece = NULL;
}

/* ---- The steps. Each says whether another attempt is worth making. ---- */

/* Attempts take no pages under the low water until the hook has had its turn. From now on they do,
 * so another is worth making even if the pool has risen, and the hook is not told. */
static bool qr_pass_low_water(struct qr_job *job) {
  quarry_t *heap = job->heap;
  size_t low_water = job->need.want.low_water;
  if (!low_water) return false;
  job->need.want.low_water = 0;
  if (qr_load(&heap->pool.free_pages, QR_RELAXED) < low_water)
    heap->config.on_low(heap->config.context, &job->request);
  return true;
}

static bool qr_ask_host(struct qr_job *job) {
  if (!qr_borrows(job->heap) || job->host_refused) return false;
  job->repayments_seen = qr_load(&job->heap->pool.repayments, QR_ACQUIRE);
  job->host_refused = !qr_grow(job->heap, &job->need, &job->request);
  return !job->host_refused;
}

/* Whether a request could succeed if all that is parked came back. */
static bool qr_drain_can_help(struct qr_pool *pool, const struct qr_need *need) {
  const struct qr_want *want = &need->want;
  /* Some CPU may have parked a block of this class. */
  if (need->cls && qr_load(&need->cls->pages, QR_RELAXED)) return true;
  /* Pieces that fall idle can go back, in exchange for one that suits. */
  if (qr_load(&pool->piece_count, QR_RELAXED)) return true;
  size_t in_one_span = qr_load(&pool->longest_span, QR_RELAXED);
  size_t beside_reserve = qr_sub_or_zero(qr_load(&pool->pages, QR_RELAXED), want->must_leave);
  size_t under_limit = qr_sub_or_zero(want->limit, qr_load(&pool->lowest_page, QR_RELAXED));
  return want->pages <= qr_min(in_one_span, qr_min(beside_reserve, under_limit));
}

/* The drain itself is part of the next attempt, so that no other CPU can take what it finds. */
static bool qr_plan_drain(struct qr_job *job) {
  if (job->request.flags & QUARRY_NO_DRAIN) return false;
  if (job->drains > qr_drains_to_find_all(job->heap)) return false;
  job->drains++;
  job->need.drains = qr_drain_can_help(&job->heap->pool, &job->need);
  return job->need.drains;
}

/* The host may change its mind if it has had pieces back since, from this call or from another. It
 * is asked only once more, or a put_pages that allocates could keep this going. */
static bool qr_ask_host_again(struct qr_job *job) {
  qr_repay(job->heap, QR_EVERYTHING);
  bool has_repaid = qr_load(&job->heap->pool.repayments, QR_ACQUIRE) != job->repayments_seen;
  if (!has_repaid || job->borrowed_after_drain) return false;
  job->borrowed_after_drain = true;
  job->host_refused = false;
  if (qr_ask_host(job)) return true;
  qr_repay(job->heap, QR_EVERYTHING); /* an arena that was borrowed in vain */
  return false;
}

static bool qr_ask_reclaim(struct qr_job *job) {
  const struct quarry_config *config = &job->heap->config;
  if (!(job->request.flags & QUARRY_RECLAIM) || !config->reclaim) return false;
  qr_job_start_again(job);
  return config->reclaim(config->context, &job->request, job->reclaims++);
}

/* After a failed attempt: takes the first step that can help. False if none is left. */
QR_COLD bool qr_try_harder(struct qr_job *job) {
  bool drain_found_all = job->need.drain_found_all;
  job->need.drains = job->need.drain_found_all = false;
  if (job->request.flags & QUARRY_TRY) return false;
  if (qr_reap(job->heap, &job->harvest)) return true;
  if (qr_pass_low_water(job)) return true;
  if (qr_ask_host(job)) return true;
  if (!drain_found_all && qr_plan_drain(job)) return true;
  if (qr_ask_host_again(job)) return true;
  return qr_ask_reclaim(job);
}

/* ---- Serving ---- */

/* A size that no heap could ever hold gets no attempt, and no hook. */
static bool qr_size_is_possible(const struct qr_job *job) {
  return job->need.want.pages <= QR_MOST_PAGES;
}

/* In a release build, qr_layer_take is just qr_take, of cpu/take.h. */
QR_OUTLINE void *qr_attempt(struct qr_job *job) {
  void *block = qr_layer_take(job->heap, &job->need, &job->request);
  qr_job_attempted(job);
  return block;
}

QR_INLINE void *qr_run_job(struct qr_job *job) {
  for (;;) {
    void *block = qr_attempt(job);
    if (block || !qr_try_harder(job)) return block;
  }
}

/* Counts a failed request, and returns NULL. */
QR_COLD void *qr_refuse(quarry_t *heap, quarry_cache_t *cache) {
  uintptr_t irq = qr_pool_begin(&heap->pool);
  heap->failures++;
  if (cache) cache->failures++;
  qr_pool_end(&heap->pool, irq);
  return NULL;
}

QR_OUTLINE void *qr_zeroed(void *block, size_t size) {
  qr_zero(block, size);
  return block;
}

QR_OUTLINE void *qr_constructed(quarry_cache_t *cache, void *object) {
  cache->construct(cache->context, object);
  return object;
}

/* Serves a well-formed request, to a cache or (if that is NULL) to the heap. */
QR_OUTLINE void *qr_serve(quarry_t *heap, quarry_cache_t *cache, size_t size,
                          const struct quarry_request *options, const void *caller) {
  struct qr_job job;
  if (!size) return NULL;
  qr_job_init(&job, heap, size, options, caller);
  if (cache) {
    /* The cache, and not the request, says where an object lies. */
    job.request.align = 0;
    job.request.below = cache->below;
    qr_need_object(cache, &job.need);
  } else {
    qr_layer_need_block(heap, &job.need, &job.request);
  }
  if (qr_layer_must_fail(heap) || !qr_size_is_possible(&job)) return qr_refuse(heap, cache);

  void *block = qr_run_job(&job);
  if (!block) return qr_refuse(heap, cache);
  if (cache && job.need.is_raw) return qr_constructed(cache, block);
  if (job.request.flags & QUARRY_ZERO)
    qr_zero(block, qr_layer_usable_size(&job.need, &job.request));
  return block;
}

#endif
