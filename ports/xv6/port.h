/* What the two xv6 ports share: the panic, and xv6's own spinlocks as Quarry's locks. Their names
 * start with "kmem", so that the lock lab counts every spin.
 *
 * A page stays with the CPU that frees it, and goes to or from the pool in a batch. A CPU keeps at
 * most an eighth of its share of the free pages, and never more than 2 MiB. kalloc takes kmem_slabs
 * only when it finds the pool empty, and then it takes every CPU's lock too, and their pages. */
#ifndef QR_XV6_PORT_H
#define QR_XV6_PORT_H

static inline _Noreturn void quarry_port_panic(const char *message) { panic((char *)message); }

/* One for each CPU, one for the pool and one for all slabs, each on its own cache line. */
static struct {
  _Alignas(64) struct spinlock lock;
  char name[sizeof "kmem_000"];
} qr_xv6_locks[NCPU + 2];

/* The core's number for a lock is its CPU's, ~0u for the pool, or ~1u for any class. */
static inline struct spinlock *qr_xv6_lock(unsigned i) {
  return &qr_xv6_locks[i < NCPU ? i : NCPU + ~i].lock;
}

static inline void qr_xv6_init_locks(void) {
  for (unsigned cpu = 0; cpu < NCPU; cpu++) {
    char *name = qr_xv6_locks[cpu].name, *next = name;
    for (const char *prefix = "kmem_"; *prefix; prefix++) *next++ = *prefix;
    for (unsigned unit = 100; unit; unit /= 10)
      if (cpu >= unit || unit == 1) *next++ = (char)('0' + cpu / unit % 10);
    initlock(qr_xv6_lock(cpu), name);
  }
  initlock(qr_xv6_lock(~0u), "kmem_pool");
  initlock(qr_xv6_lock(~1u), "kmem_slabs");
}

#define QR_HOST_LOCKS 1

#endif
