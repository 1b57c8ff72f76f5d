/* The course's pmm module, on Quarry. It replaces kernel/src/pmm.c. It is a reference and a base
 * for later labs, not something to hand in as one's own.
 *
 * Beside pmm->init, alloc and free it offers, to a file that declares them:
 *   extern struct quarry *pmm_heap;   the heap, for the calls of quarry.h
 *   void pmm_report(void);            prints the heap's state */
#include <common.h>

#include "quarry.c" // NOLINT(bugprone-suspicious-include): one unit, so that the fast path inlines

/* A function that has Quarry's call expanded in it. That saves a jump, and the debug build then
 * records this function's caller. */
#define PMM_WRAPPER static __attribute__((flatten))

/* The debug build and ASan pad their blocks. */
#if (defined(QUARRY_DEBUG) && QUARRY_DEBUG) || defined(__SANITIZE_ADDRESS__)
#define PMM_PADDED true
#elif defined(__has_feature)
#define PMM_PADDED __has_feature(address_sanitizer)
#else
#define PMM_PADDED false
#endif

quarry_t *pmm_heap;

static void qr_pmm_init(void) {
  /* Static, because a compiler may call memset to clear a local, and klib's may be a stub. */
  static struct quarry_config config;
  config.cpus = (unsigned)cpu_count();
  size_t size = (uintptr_t)heap.end - (uintptr_t)heap.start;
  if (quarry_init(&pmm_heap, heap.start, size, &config) != QUARRY_OK)
    quarry_port_panic("pmm: the machine's heap is too small");
}

/* Out of line, so that the fast path needs no stack frame. */
static __attribute__((noinline)) void *qr_pmm_alloc_aligned(size_t size, const void *caller) {
  size_t smeared = size - 1;
  for (unsigned shift = 1; shift < 8 * sizeof size; shift *= 2) smeared |= smeared >> shift;
  /* The alignment wraps to 0 for size 0 and above half the address space. Every field is named,
   * or the compiler may call memset for the rest. */
  struct quarry_request request = {
      .size = size, .align = smeared + 1, .below = 0, .flags = 0, .caller = caller, .host = 0};
  return request.align ? quarry_alloc_with(pmm_heap, &request) : NULL;
}

/* The course wants the next power of two as alignment. Up to 4 KB the default classes, which are
 * powers of two, give that anyway, unless blocks are padded. */
PMM_WRAPPER void *qr_pmm_alloc(size_t size) {
  if (PMM_PADDED || __builtin_expect(size > 4096, false))
    return qr_pmm_alloc_aligned(size, PMM_PADDED ? __builtin_return_address(0) : NULL);
  return quarry_alloc(pmm_heap, size);
}

PMM_WRAPPER void qr_pmm_free(void *block) { quarry_free(pmm_heap, block); }

static void qr_pmm_write(void *context, const char *text) {
  (void)context;
  while (*text) putch(*text++);
}

/* Masked throughout, because the course's x86-64 lets an interrupt overwrite the red zone. */
void pmm_report(void) {
  uintptr_t state = quarry_port_irq_save();
  quarry_report(pmm_heap, qr_pmm_write, NULL);
  quarry_port_irq_restore(state);
}

MODULE_DEF(pmm) = {
    .init = qr_pmm_init,
    .alloc = qr_pmm_alloc,
    .free = qr_pmm_free,
};
