/* Every CPU walks the script and plays its own steps. */
#include "player.h"

static unsigned ended; /* steps that are over; acquired only by a step that runs alone */
static unsigned gate;  /* the steps before this one may start */

static void await(const unsigned *counter, unsigned least) {
  while (PEEK(*counter) < least) stage_wait();
  (void)__atomic_load_n(counter, __ATOMIC_ACQUIRE);
}

static void play(unsigned index, bool alone, unsigned after) {
  await(alone ? &ended : &gate, alone ? index : after);
  *watch_call() = (struct call){.step = (int)index};
  calls_play(&script.steps[index]);
  if (alone) __atomic_store_n(&gate, index + 1, __ATOMIC_RELEASE);
  __atomic_fetch_add(&ended, 1, __ATOMIC_RELEASE);
}

static void run_cpu(void) {
  unsigned after = 0;
  for (unsigned index = 0; index < script.count; index++) {
    bool alone = !script.together || script.steps[index].op >= OP_MUST;
    if (script.steps[index].cpu == cpu_current()) play(index, alone, after);
    if (alone) after = index + 1;
  }
  while (cpu_current() != 0) stage_wait();
  await(&ended, script.count);
  calls_end();
  report_begin();
  report_end("done");
}

int main(const char *args) {
  script_read(args);
  if (script.list) {
    script_list();
    report_end("done");
  }
  watch_begin();
  locks_begin();
  calls_begin();
  stage_begin();
  watch_enter();
  pmm->init();
  watch_leave();
  library_forget_output();
  stage_start(run_cpu);
}
