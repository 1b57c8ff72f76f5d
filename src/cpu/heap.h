/* The heap, its CPUs and its object caches, and the ways in and out of a CPU. */
#ifndef QR_HEAP_H
#define QR_HEAP_H

#include "magazine.h"

/* The pages of a region, in the form that a free needs. */
struct qr_home {
  uintptr_t base;
  size_t size;
  uintptr_t origin; /* where its descriptors would start if they began at address 0 */
};

/* Its size is padded to 3 KB, so that two short instructions find a CPU's. */
struct qr_cpu {
  /* The region that it last freed into, whose addresses need no search. The owner writes it, under
   * the lock. */
  struct qr_home home;

  /* Fixed. */
  quarry_t *heap;
  unsigned number;

  struct qr_lock lock;
  /* Under the lock: see refill.h. */
  uint8_t misses;
  struct qr_entry lone; /* the batch of a magazine that has no room */

  /* Written under the lock, and read by anyone. */
  qr_word refills, steals, remote_frees;

  struct qr_magazine magazines[QR_CLASSES]; /* by class; that of class 0 serves nothing */
  char padding[7 * QR_LINE];
};
_Static_assert(sizeof(void *) < 8 || sizeof(struct qr_cpu) == 3072, "the padding is right");

/* An object cache is a class with magazines of its own, in one record. */
struct quarry_cache {
  struct qr_class cls;

  /* Fixed. */
  quarry_t *heap;
  size_t size; /* the stride, except that a stride is at least 2 */
  qr_word reciprocal;
  void *context;
  void (*construct)(void *context, void *object);
  void (*quiesce)(void *context);
  char name[32];
  qr_word serial; /* rises with each new cache */
  uint32_t seal;

  quarry_cache_t *next;  /* see struct quarry */
  struct qr_slab *empty; /* under the class's lock: a type-stable cache's empty slabs */
  qr_word failures;      /* under the pool's lock */

  /* From a slot's start to its object's; and, under the gate, how many are in quarantine. */
  QR_IF_CHECKED(size_t lead, quarantined;)

  struct qr_magazine magazines[]; /* by CPU */
};

/* Small fields come first, since RISC-V needs more instructions for an offset above 2 KB. */
struct quarry {
  struct qr_pool pool;

  /* Under the pool's lock. */
  uint64_t failures;
  qr_word last_serial;

  /* Newest first. One is added under the pool's lock, and removed under that and every CPU's.
   * So whoever holds any of these locks may go through the list. */
  quarry_cache_t *caches;

  /* Under the gate: how many blocks of each class are in quarantine. */
  QR_IF_CHECKED(size_t quarantined[QR_CLASSES];)

  /* Fixed. */
  _Alignas(QR_LINE) struct quarry_config config;

  /* For each size, its class as a tag holds it. A load beats working it out. */
  uint8_t class_of[QR_PAGE + sizeof(qr_word)];
  uint32_t seal;

  struct qr_class classes[QR_CLASSES];
  struct qr_cpu cpus[];
};

static inline uint32_t qr_class_seal(const struct qr_class *cls) {
  return (uint32_t)qr_scramble(cls->stride) + (uint32_t)qr_scramble(~(qr_word)cls->least_pages) +
         (cls->number | cls->align_shift << 8 | cls->first_mark << 16 | cls->type_stable << 24);
}

QR_COLD uint32_t qr_heap_seal(const quarry_t *heap) {
  uint32_t seal = qr_seal(&heap->config, &heap->seal);
  for (unsigned i = 0; i < QR_CLASSES; i++) seal = 3 * seal + qr_class_seal(&heap->classes[i]);
  return seal;
}

static inline uint32_t qr_cache_seal(const quarry_cache_t *cache) {
  return qr_seal(&cache->heap, &cache->seal) + qr_class_seal(&cache->cls);
}

QR_INLINE quarry_cache_t *qr_cache_of(const struct qr_class *cls) {
  qr_assert(!cls->number);
  return (quarry_cache_t *)(uintptr_t)cls;
}

QR_INLINE quarry_t *qr_heap_of(const struct qr_class *cls) {
  if (!cls->number) return qr_cache_of(cls)->heap;
  return (quarry_t *)((uintptr_t)(cls - cls->number) - offsetof(quarry_t, classes));
}

QR_INLINE void qr_lock_class(struct qr_class *cls) {
  qr_assert_order(&qr_heap_of(cls)->pool.gate, &cls->lock, QR_CLASS_LOCK);
  qr_lock(&cls->lock, QR_CLASS_LOCK);
}

QR_INLINE void qr_unlock_class(struct qr_class *cls) { qr_unlock(&cls->lock, QR_CLASS_LOCK); }

QR_INLINE void qr_lock_cpu(struct qr_cpu *cpu, unsigned number) {
  qr_assert_order(&cpu->heap->pool.gate, &cpu->lock, number);
  qr_lock(&cpu->lock, number);
}

#if QR_CHECKED
QR_INLINE size_t *qr_quarantined(const struct qr_class *cls) {
  return cls->number ? &qr_heap_of(cls)->quarantined[cls->number] : &qr_cache_of(cls)->quarantined;
}
#endif

/* The bytes of a class's block that are the caller's. */
static inline size_t qr_block_size(const struct qr_class *cls) {
  return cls->number ? cls->stride : qr_cache_of(cls)->size;
}

/* The heap's classes and then its caches', starting from NULL. It needs a lock: see caches. */
static inline struct qr_class *qr_next_class(quarry_t *heap, const struct qr_class *cls) {
  if (!cls || (cls->number && cls->number < QR_CLASSES - 1))
    return &heap->classes[cls ? cls->number + 1 : 1];
  return (void *)qr_load(cls->number ? &heap->caches : &qr_cache_of(cls)->next, QR_ACQUIRE);
}

static inline struct qr_magazine *qr_magazine_of(quarry_t *heap, const struct qr_class *cls,
                                                 size_t cpu) {
  return cls->number ? &heap->cpus[cpu].magazines[cls->number] : &qr_cache_of(cls)->magazines[cpu];
}

QR_INLINE struct qr_magazine *qr_cache_magazine(quarry_cache_t *cache, size_t cpu) {
  struct qr_magazine *magazine = (void *)((uintptr_t)cache->magazines + cpu * QR_LINE);
  __asm__("" : "+r"(magazine)); /* or gcc works the address out again for each field */
  return magazine;
}

/* The magazine for a class as a tag holds it. */
QR_INLINE struct qr_magazine *qr_magazine_at(struct qr_cpu *cpu, uint8_t scaled) {
  return (struct qr_magazine *)((uintptr_t)cpu + (size_t)scaled * (QR_LINE / QR_CLASS_SCALE) +
                                offsetof(struct qr_cpu, magazines));
}

QR_INLINE void qr_home_init(struct qr_home *home, const struct qr_span *region) {
  home->base = qr_address_of(region->first), home->size = qr_address_of(region->count);
  home->origin = (uintptr_t)region->pages - region->first * sizeof(struct qr_page);
}

QR_INLINE bool qr_is_home(const struct qr_cpu *cpu, uintptr_t address) {
  return address - cpu->home.base < cpu->home.size;
}

QR_INLINE struct qr_page *qr_home_page(const struct qr_cpu *cpu, uintptr_t address) {
  return (struct qr_page *)(cpu->home.origin + qr_page_of(address) * sizeof(struct qr_page));
}

/* The descriptor of a page that the heap hands out. */
QR_INLINE struct qr_page *qr_page_at(struct qr_cpu *cpu, uintptr_t address) {
  if (qr_is_home(cpu, address)) return qr_home_page(cpu, address);
  return qr_descriptor(qr_span_of(&cpu->heap->pool, address), qr_page_of(address));
}

/* With interrupts masked, a caller enters its CPU to use the fast paths, and then leaves. For the
 * slow paths it holds the CPU, which is to have its lock, and then lets go, which also leaves. */

QR_INLINE unsigned qr_cpu_number(void) { return QR_PROTOCOL == QR_ALONE ? 0 : quarry_port_cpu(); }

/* It makes no call, and does not wait. After false, the caller must use qr_enter. */
QR_INLINE bool qr_try_enter(quarry_t *heap, unsigned number, struct qr_cpu **cpu) {
  if (QR_PROTOCOL != QR_ALONE && qr_unlikely(number >= heap->config.cpus)) return false;
  *cpu = &heap->cpus[number];
  __asm__("" : "+r"(*cpu)); /* or gcc works the address out again for each field */
  return QR_PROTOCOL != QR_BY_LOCK || qr_try_lock(&(*cpu)->lock, number);
}

QR_OUTLINE struct qr_cpu *qr_enter(quarry_t *heap, unsigned number) {
  if (qr_unlikely(number >= heap->config.cpus)) {
    if (QR_PROTOCOL != QR_BY_LOCK)
      quarry_port_panic("quarry: the CPU's number is not below config.cpus");
    number %= heap->config.cpus; // NOLINT(clang-analyzer-core.DivideZero): a heap has a CPU
  }
  if (QR_PROTOCOL == QR_BY_LOCK) qr_lock_cpu(&heap->cpus[number], number);
  return &heap->cpus[number];
}

QR_INLINE void qr_leave(struct qr_cpu *cpu) {
  if (QR_PROTOCOL == QR_BY_LOCK) qr_unlock(&cpu->lock, cpu->number);
}

QR_INLINE void qr_done(struct qr_cpu *cpu, uintptr_t irq) {
  qr_leave(cpu);
  quarry_port_irq_restore(irq);
}

/* The CPU if entering it took its lock. Otherwise a fast path need not even work its address out.
 */
QR_INLINE struct qr_cpu *qr_if_locked(struct qr_cpu *cpu) {
  return QR_PROTOCOL == QR_BY_LOCK ? cpu : NULL;
}

QR_INLINE void qr_hold(struct qr_cpu *cpu) {
  if (QR_PROTOCOL != QR_BY_LOCK) qr_lock_cpu(cpu, cpu->number);
}

QR_INLINE void qr_let_go(struct qr_cpu *cpu) { qr_unlock(&cpu->lock, cpu->number); }

/* The descriptor of an address outside an entered CPU's home, or NULL. A region becomes the home.
 */
QR_OUTLINE struct qr_page *qr_page_abroad(struct qr_cpu *cpu, uintptr_t address) {
  struct qr_span *span = qr_span_of(&cpu->heap->pool, address);
  if (!span || !qr_hands_out(span, qr_page_of(address))) return NULL;
  if (!span->borrowed) {
    qr_hold(cpu);
    qr_home_init(&cpu->home, span);
    if (QR_PROTOCOL != QR_BY_LOCK) qr_let_go(cpu);
  }
  return qr_descriptor(span, qr_page_of(address));
}

QR_INLINE struct qr_page *qr_page_anywhere(struct qr_cpu *cpu, uintptr_t address) {
  return qr_is_home(cpu, address) ? qr_home_page(cpu, address) : qr_page_abroad(cpu, address);
}

/* For a caller who has not masked interrupts, and needs some CPU's lock but no magazine. */
QR_COLD uintptr_t qr_cpu_begin(struct qr_cpu *cpu) {
  qr_give_way(&cpu->lock.wanted);
  uintptr_t irq = qr_gate_close(&cpu->heap->pool.gate);
  qr_lock_cpu(cpu, cpu->number);
  return irq;
}

QR_COLD void qr_cpu_end(struct qr_cpu *cpu, uintptr_t irq) {
  qr_let_go(cpu);
  qr_gate_open(&cpu->heap->pool.gate, irq);
}

/* With every CPU's lock, only the fast paths can run. */
QR_COLD void qr_lock_all(quarry_t *heap) {
  for (unsigned i = 0; i < heap->config.cpus; i++) qr_lock_cpu(&heap->cpus[i], i);
}

QR_COLD void qr_unlock_all(quarry_t *heap) {
  for (unsigned i = heap->config.cpus; i--;) qr_unlock(&heap->cpus[i].lock, i);
}

QR_COLD uintptr_t qr_all_begin(quarry_t *heap) {
  for (unsigned i = 0; i < heap->config.cpus; i++) qr_give_way(&heap->cpus[i].lock.wanted);
  uintptr_t irq = qr_gate_close(&heap->pool.gate);
  qr_lock_all(heap);
  return irq;
}

QR_COLD void qr_all_end(quarry_t *heap, uintptr_t irq) {
  qr_unlock_all(heap);
  qr_gate_open(&heap->pool.gate, irq);
}

#endif
