/* The heap, its CPUs and its object caches. */
#ifndef QR_HEAP_H
#define QR_HEAP_H

#include "../base/link.h"
#include "magazine.h"

struct qr_cpu {
  struct qr_magazine magazines[QR_CLASSES]; /* by class; that of class 0 serves nothing */

  struct qr_lock lock;

  /* Fixed. */
  unsigned number;
  quarry_t *heap;

  /* Under the lock: see room.h. */
  struct qr_link rooms; /* of its magazines, the caches' too */
  size_t quota_used, common_quota_used;
  uint32_t misses;
  uint16_t lacking;        /* the capacity of a room that it could not get, or 0: see evict.h */
  uint16_t misses_to_wait; /* before it looks for a larger room again */

  /* For the report. Written under the lock, and read by anyone. */
  qr_word refills, steals, remote_frees;

  /* See share.h. These are under the lock; anyone may read share, so it has a line to itself. */
  qr_word credit, borrowings_seen;
  _Alignas(QR_LINE) qr_word share;

  /* With this size, x86 finds a CPU's magazines in one multiplication, and not in three steps. */
  _Alignas(QR_LINE) char padding[QR_LINE];
};

/* An object cache is a class with magazines of its own, in one record. */
struct quarry_cache {
  struct qr_class cls;

  /* Fixed. */
  quarry_t *heap;
  qr_word reciprocal; /* as in its magazines */
  size_t size;        /* of an object, rounded up to its alignment */
  uintptr_t below;
  void *context;
  void (*construct)(void *context, void *object);
  void (*destruct)(void *context, void *object);
  void (*quiesce)(void *context);
  char name[32];
  uint32_t checksum;

  struct qr_slab *empty; /* under the class's lock: the empty slabs, if it has hooks */

  /* Under the pool's lock. */
  struct qr_node node; /* in the heap's caches; its key is a serial number */
  quarry_cache_t *next_reapable, **back_reapable;
  qr_word failures;

  /* From a slot's start to its object's; and, under the gate, how many are in quarantine. */
  QR_IF_CHECKED(size_t lead, quarantined;)

  struct qr_magazine magazines[]; /* by CPU */
};

/* Small fields come first, since RISC-V needs more instructions for an offset above 2 KB. */
struct quarry {
  /* Fixed. */
  struct quarry_config config;

  struct qr_pool pool;

  /* Fixed. For each size, 8 times its class: x86 can scale that to a magazine for free. */
  uint8_t class_of[QR_PAGE + sizeof(qr_word)];
  uint32_t checksum;

  /* Under the pool's lock. A cache is destroyed only under every CPU's lock too, so whoever holds
   * one of those can go on using a cache that it has found. */
  struct qr_treap caches;
  qr_word last_serial;
  qr_word cache_count, destructors; /* all, and those that have one; anyone may read these */
  quarry_cache_t *reapable; /* caches that may have empty slabs to give up; anyone may test it */
  uint64_t failures;

  /* Under the gate: how many blocks of each class are in quarantine. */
  QR_IF_CHECKED(size_t quarantined[QR_CLASSES];)

  struct qr_class classes[QR_CLASSES];
  struct qr_cpu cpus[];
};

enum { QR_CLASS_SCALE = 8 }; /* in class_of */
_Static_assert(QR_PAGE_CLASS *QR_CLASS_SCALE <= UINT8_MAX, "class_of can hold each class");

/* ---- From one to another ---- */

QR_INLINE quarry_cache_t *qr_cache_of(const struct qr_class *cls) {
  qr_assert(qr_is_cache(cls));
  return qr_container_of(cls, quarry_cache_t, cls);
}

/* For a size of up to a page. */
static struct qr_class *qr_class_for(quarry_t *heap, size_t size) {
  qr_assert(size <= QR_PAGE);
  return &heap->classes[heap->class_of[size] / QR_CLASS_SCALE];
}

static struct qr_magazine *qr_magazine_of(quarry_t *heap, const struct qr_class *cls, size_t cpu) {
  if (qr_is_cache(cls)) return &qr_cache_of(cls)->magazines[cpu];
  return &heap->cpus[cpu].magazines[cls->number];
}

/* For the fast paths: a CPU's magazine that is offset bytes after its first, and a
 * cache's. Hiding the sum leaves the constant part to the instructions that use it. */

QR_INLINE struct qr_magazine *qr_heap_magazine(quarry_t *heap, unsigned cpu, size_t offset) {
  uintptr_t sum = (uintptr_t)heap + cpu * sizeof(struct qr_cpu) + offset;
  qr_hide(sum);
  return ((quarry_t *)sum)->cpus[0].magazines;
}

QR_INLINE struct qr_magazine *qr_cache_magazine(quarry_cache_t *cache, unsigned cpu) {
  uintptr_t sum = (uintptr_t)cache + cpu * sizeof(struct qr_magazine);
  qr_hide(sum);
  return ((quarry_cache_t *)sum)->magazines;
}

/* The bytes of a class's block that are the caller's. */
static size_t qr_block_size(const struct qr_class *cls) {
  return qr_is_cache(cls) ? qr_cache_of(cls)->size : cls->stride;
}

/* The oldest cache that is newer than a serial number, or NULL. It needs the pool's lock. */
static quarry_cache_t *qr_cache_after(const quarry_t *heap, qr_word serial) {
  struct qr_node *node = qr_treap_from(&heap->caches, serial + 1);
  return node ? qr_container_of(node, quarry_cache_t, node) : NULL;
}

static qr_word qr_serial(const quarry_cache_t *cache) { return cache->node.first; }

#if QR_CHECKED
static size_t *qr_quarantined(quarry_t *heap, const struct qr_class *cls) {
  return qr_is_cache(cls) ? &qr_cache_of(cls)->quarantined : &heap->quarantined[cls->number];
}
#endif

/* ---- What follows from the config ---- */

static bool qr_borrows(const quarry_t *heap) { return heap->config.get_pages != NULL; }

/* The granule in pages. A heap that does not borrow has none, and gets the longest slab's. */
static size_t qr_granule_pages(const quarry_t *heap) {
  return qr_borrows(heap) ? heap->config.granule / QR_PAGE : QR_SLAB_PAGES;
}

/* Whether a free zeroes a block of this class. */
static bool qr_wipes_at_free(const quarry_t *heap, const struct qr_class *cls) {
  return heap->config.wipe && !(cls && cls->has_hooks);
}

/* The fast path does not wipe, so a class that does gets the reciprocal that fails its check. */
static uint32_t qr_fast_reciprocal(const quarry_t *heap, const struct qr_class *cls) {
  return qr_wipes_at_free(heap, cls) ? 0 : qr_reciprocal(cls);
}

/* ---- Checksums of what is fixed ---- */

QR_COLD uint32_t qr_class_checksum(const struct qr_class *cls) {
  qr_word lengths = cls->least_pages | cls->snug_pages << 16 | (qr_word)cls->full_pages << 24;
  qr_word others = cls->number | cls->align_shift << 8 | cls->first_mark << 16 |
                   (qr_word) * (const uint8_t *)&cls->has_hooks << 24;
  return (uint32_t)qr_scramble(qr_scramble(qr_scramble(cls->stride) + lengths) + others);
}

QR_COLD uint32_t qr_heap_checksum(const quarry_t *heap) {
  uint32_t sum = qr_checksum(&heap->config, &heap->config + 1);
  sum += qr_checksum(heap->class_of, &heap->checksum);
  for (unsigned i = 0; i < QR_CLASSES; i++) sum = 3 * sum + qr_class_checksum(&heap->classes[i]);
  return sum;
}

static uint32_t qr_cache_checksum(const quarry_cache_t *cache) {
  return qr_checksum(&cache->heap, &cache->checksum) + qr_class_checksum(&cache->cls);
}

#endif
