/* Kernel threads, which any CPU may run. Each comes from an object cache, and so does its stack.
 * Where the machine has contexts the timer preempts them; elsewhere they take turns of a few steps.
 */
#ifndef THREAD_H
#define THREAD_H

#include <workload.h>

#define STACK ((size_t)16 << 10)

struct program {
  void (*step)(struct actor *self);
  unsigned steps;    /* of all threads together */
  unsigned lifetime; /* after so many steps a thread starts an heir, and exits; 0 means never */
  /* Frees some memory after a NULL. Without it, a NULL is a failure. */
  void (*make_room)(struct actor *self);
};

struct thread_counts {
  unsigned started;
  unsigned switches; /* away from a thread that could have gone on */
  unsigned moves;    /* to another CPU, after a switch */
};

/* On every CPU. Runs three threads for each, until they have done their steps and every one of
 * them, with its heirs, has been switched out and has moved between CPUs. */
struct thread_counts run_threads(struct actor *self, const struct program *wanted);

#endif
