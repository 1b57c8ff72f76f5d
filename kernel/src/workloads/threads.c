/* Kernel threads that are switched out, and move between CPUs, while they hold blocks. Every
 * thread must do both. */
#include <thread.h>

enum { STEPS = 30000 };

void threads(struct actor *self) {
  struct program program = {.step = churn_step, .steps = effort * STEPS};
  struct thread_counts counts = run_threads(self, &program);
  clear_table(self);
  pass(self, "%u threads, switched out %u times, moved %u", counts.started, counts.switches,
       counts.moves);
}
