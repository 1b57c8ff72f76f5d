/* From the entry code to the kernel's main and its event handler; and the console. */
#include "qemu.h"

int main(const char *args);

static char main_args[1024];
static bool handling[AM_MAX_CPUS];

/* A copy, since the firmware's may lie in memory that the kernel gets. */
void am_set_args(const char *args) { strncpy(main_args, args, sizeof main_args - 1); }

void am_run_main(void) {
  panic_on(am_cpus < 1 || am_cpus > AM_MAX_CPUS, "the machine must have 1 to 8 CPUs");
  am_reserve_memory((uintptr_t)am_stacks, (uintptr_t)am_image_end);
  am_join_fences();
  halt(main(main_args));
}

void am_run_secondary(void) {
  am_join_fences();
  am_run_cpu();
}

Context *am_place_context(Area stack, size_t size) {
  uintptr_t top = ROUNDDOWN(stack.end, 16);
  panic_on(top < (uintptr_t)stack.start + 1024, "kcontext needs a stack of at least 1 KiB");
  return (Context *)(top - size);
}

void am_run_thread(void (*entry)(void *), void *arg) {
  entry(arg);
  panic("the entry given to kcontext returned");
}

/* A second event has started again at the top of the handler's stack, so the first is lost. */
Context *am_handle(int event, Context *context) {
  bool *busy = &handling[cpu_current()];
  panic_on(*busy, "the event handler yielded, or turned interrupts on");
  *busy = true;
  context = am_dispatch(event, context);
  *busy = false;
  return context;
}

/* The holder may enter again: that is an exception's report, cutting in on its own CPU's text. */
void am_write(const char *text, size_t length) {
  static int holder;
  uintptr_t irq = am_irq_save();
  int self = cpu_current() + 1;
  for (;; am_relax()) {
    int seen = 0;
    __atomic_compare_exchange_n(&holder, &seen, self, false, __ATOMIC_ACQUIRE, __ATOMIC_RELAXED);
    if (seen == 0 || seen == self) break;
  }
  while (length--) am_uart_put(*text++);
  __atomic_store_n(&holder, 0, __ATOMIC_RELEASE);
  am_irq_restore(irq);
}
