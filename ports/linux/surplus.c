/* Gives free memory back while nobody is short of it, as SLUB does in its frees. Two workers do so:
 * one after a burst of frees, and one on a timer. A release holds up every CPU's allocations, and
 * empties their magazines, so both make one only for a good gain. */
#include <linux/irq_work.h>
#include <linux/workqueue.h>

#include "heap.h"

/* A pool that grows by less than this has had no burst. */
#define LEAST_BURST (256ul << 10)

/* A heap's patience grows by an eighth of each burst, and shrinks by an eighth in each period. So
 * at most about an eighth of one long burst stays behind, and a load that keeps coming back gets
 * about one release in a period. */
#define PATIENCE_DIVISOR 8
#define PERIOD (2 * HZ)

/* The timer forgets after so many periods what it has failed to give back, and tries that again. */
#define PERIODS_TO_FORGET 32

static atomic_t running_workers;

/* If so, Linux may be about to gain pages that no other release can find. */
bool quarry_is_releasing_surplus(void) { return atomic_read(&running_workers); }

/* ---- After a burst of frees. A load that frees and allocates by turns would only borrow those
 * pages again. So each burst adds to its heap's patience: the bytes by which the next one must be
 * larger. ---- */

/* By how much a heap's pool has grown, if that is a burst; or 0. */
static u64 burst_in(const struct heap *heap) {
  u64 growth = quarry_pool_growth(heap);
  return growth >= LEAST_BURST + READ_ONCE(heap->patience) ? growth : 0;
}

static void release_bursts(struct work_struct *work) {
  atomic_inc(&running_workers);
  for_each_heap(heap) {
    u64 burst = burst_in(heap);
    if (!burst) continue;
    WRITE_ONCE(heap->patience, READ_ONCE(heap->patience) + burst / PATIENCE_DIVISOR);
    quarry_release_heap(heap);
  }
  atomic_dec(&running_workers);
}

static void wake_worker(struct irq_work *unused) {
  static DECLARE_WORK(work, release_bursts);
  queue_work(system_unbound_wq, &work);
}

DEFINE_PER_CPU(u8, quarry_frees);

/* A free may hold the scheduler's locks, so it wakes nobody itself, but raises an interrupt. */
void quarry_look_for_burst(void) {
  static DEFINE_IRQ_WORK(interrupt, wake_worker);
  /* The interrupt could be lost while the machine, or this CPU, starts or stops. */
  if (system_state != SYSTEM_RUNNING || !cpu_online(raw_smp_processor_id())) return;
  for_each_heap(heap) {
    if (burst_in(heap)) irq_work_queue(&interrupt);
  }
}

/* ---- The timer, for free memory that does not reach the pool by itself: what CPUs have parked,
 * and the empty slabs of caches that are type-stable or have a constructor. Adding that up visits
 * every cache. ---- */

static void on_timer(struct work_struct *work);
static DECLARE_DELAYED_WORK(timer, on_timer);

static int set_timer(void) {
  queue_delayed_work(system_unbound_wq, &timer, round_jiffies_relative(PERIOD));
  return 0;
}
core_initcall(set_timer);

/* Bytes that stayed free after the last release lie between live objects, so only growth counts.
 * But freeing a slab's last object adds few free bytes, though the whole slab can then go. That is
 * why stayed_free is forgotten now and then. */
static void release_if_worth_it(struct heap *heap, bool forgets) {
  u64 free = quarry_stat(heap->quarry, QUARRY_BYTES_FREE);
  heap->stayed_free = forgets ? 0 : min(heap->stayed_free, free);
  if (!is_worth_a_release(free - heap->stayed_free)) return;
  /* The figure from before the release is used, so that frees during it count as growth. */
  size_t gone = quarry_release_with_rcu(heap);
  heap->stayed_free = free > gone ? free - gone : 0;
}

static void on_timer(struct work_struct *work) {
  static unsigned periods;
  bool forgets = ++periods % PERIODS_TO_FORGET == 0;
  for_each_heap(heap) {
    u64 patience = READ_ONCE(heap->patience);
    WRITE_ONCE(heap->patience, patience - patience / PATIENCE_DIVISOR);
  }

  atomic_inc(&running_workers);
  if (mutex_trylock(&slab_mutex)) { /* its holder may be waiting for memory */
    for_each_heap(heap) release_if_worth_it(heap, forgets);
    mutex_unlock(&slab_mutex);
  }
  atomic_dec(&running_workers);
  set_timer();
}
