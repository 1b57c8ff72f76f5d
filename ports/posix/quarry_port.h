/* The port for a POSIX process, where kernel code can be unit-tested. Any thread may call, without
 * registering, and any may fork. Signals stay unmasked, which would take two system calls an
 * operation: like malloc, this build must not be called from a signal handler. */
#ifndef QUARRY_PORT_H
#define QUARRY_PORT_H

#include <pthread.h>
#include <sched.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

/* Threads are numbered as they first call. Those past the heap's cpus share a cache. */
static inline unsigned quarry_port_cpu(void) {
  static unsigned threads;
  static _Thread_local unsigned ordinal;
  if (!ordinal) ordinal = __atomic_add_fetch(&threads, 1, __ATOMIC_RELAXED);
  return ordinal - 1;
}

/* A thread holds one of these mutexes wherever a kernel would have interrupts masked, and so
 * whenever it holds a lock of a heap. fork takes them all, so the child finds every heap unlocked.
 * A block that another thread was allocating or freeing at that moment may be lost to the child.
 * TSan lets a thread hold 64 mutexes at most. */
enum { QR_POSIX_MUTEXES = 32 };
__extension__ static struct {
  _Alignas(64) pthread_mutex_t mutex;
} qr_posix_masks[QR_POSIX_MUTEXES] = {[0 ... QR_POSIX_MUTEXES - 1] = {PTHREAD_MUTEX_INITIALIZER}};
static _Thread_local unsigned qr_posix_depth;

static inline pthread_mutex_t *qr_posix_own_mutex(void) {
  return &qr_posix_masks[quarry_port_cpu() % QR_POSIX_MUTEXES].mutex;
}

/* If the program runs under TSan but Quarry was built without it, TSan cannot see Quarry's locks,
 * and takes two owners of one block for a race. So it is told that each call comes after those that
 * began before it ended. The symbols are weak, and NULL in other programs.
 *
 * That can hide a race of the program's, if both threads call Quarry between the two accesses. To
 * find more, build Quarry with TSan too, with CFLAGS='-O2 -g -fsanitize=thread', and give the heap
 * as many cpus as there are threads. */
#if defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define QR_POSIX_INSTRUMENTED 1
#endif
#endif
#if defined(__ELF__) && !defined(__SANITIZE_THREAD__) && !defined(QR_POSIX_INSTRUMENTED)
__attribute__((weak)) void __tsan_acquire(void *address);
__attribute__((weak)) void __tsan_release(void *address);
static char qr_posix_order;
#define qr_posix_tell_tsan(event) (event ? event(&qr_posix_order) : (void)0)
#else
#define qr_posix_tell_tsan(event) ((void)0)
#endif

static inline uintptr_t quarry_port_irq_save(void) {
  if (qr_posix_depth++ == 0) pthread_mutex_lock(qr_posix_own_mutex());
  qr_posix_tell_tsan(__tsan_release);
  return 0;
}

static inline void quarry_port_irq_restore(uintptr_t state) {
  (void)state;
  qr_posix_tell_tsan(__tsan_acquire);
  if (--qr_posix_depth == 0) pthread_mutex_unlock(qr_posix_own_mutex());
}

/* Between these two the thread counts as masked, so the program's own fork handlers may allocate.
 */
static void qr_posix_before_fork(void) {
  for (int i = 0; i < QR_POSIX_MUTEXES; i++) pthread_mutex_lock(&qr_posix_masks[i].mutex);
  qr_posix_depth++;
}

static void qr_posix_after_fork(void) {
  qr_posix_depth--;
  for (int i = 0; i < QR_POSIX_MUTEXES; i++) pthread_mutex_unlock(&qr_posix_masks[i].mutex);
}

static inline _Noreturn void quarry_port_panic(const char *message) {
  fprintf(stderr, "%s\n", message);
  abort();
}

__attribute__((constructor)) static void qr_posix_watch_forks(void) {
  if (pthread_atfork(qr_posix_before_fork, qr_posix_after_fork, qr_posix_after_fork) != 0)
    quarry_port_panic("quarry: no memory for pthread_atfork");
}

/* A thread can be preempted with a lock held, so a waiter gives up its core. */
#define QUARRY_PORT_HAS_RELAX 1
static inline void quarry_port_relax(void) { sched_yield(); }

#endif
