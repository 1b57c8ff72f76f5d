/* A remote barrier from an interrupt that iset cannot mask. docs/machines.md has the argument. */
#include "qemu.h"

static struct {
  _Alignas(64) uint64_t asked; /* the tickets that callers have taken */
  uint64_t answered;           /* this CPU has executed a barrier after all up to this one */
  bool online;
} cpus[AM_MAX_CPUS];

static void barrier(void) { __atomic_thread_fence(__ATOMIC_SEQ_CST); }

/* Pairs with am_fence's first barrier: the caller sees `online`, or this CPU sees its stores. */
void am_join_fences(void) {
  __atomic_store_n(&cpus[cpu_current()].online, true, __ATOMIC_RELEASE);
  barrier();
}

bool am_all_online(void) {
  for (int cpu = 0; cpu < cpu_count(); cpu++)
    if (!__atomic_load_n(&cpus[cpu].online, __ATOMIC_RELAXED)) return false;
  return true;
}

void am_answer_fences(void) {
  int self = cpu_current();
  uint64_t asked = __atomic_load_n(&cpus[self].asked, __ATOMIC_RELAXED);
  barrier();
  __atomic_store_n(&cpus[self].answered, asked, __ATOMIC_RELAXED);
}

/* Returns the ticket to wait for; 0 is answered from the start. */
static uint64_t ask(int cpu) {
  if (cpu == cpu_current() || !__atomic_load_n(&cpus[cpu].online, __ATOMIC_ACQUIRE)) return 0;
  uint64_t ticket = __atomic_add_fetch(&cpus[cpu].asked, 1, __ATOMIC_SEQ_CST);
  am_poke(cpu);
  return ticket;
}

void am_fence(int cpu) {
  panic_on(cpu >= cpu_count(), "am_fence: no such CPU");
  int first = cpu < 0 ? 0 : cpu, last = cpu < 0 ? cpu_count() - 1 : cpu;
  uint64_t tickets[AM_MAX_CPUS];
  uintptr_t irq = am_irq_save();
  barrier();
  for (int i = first; i <= last; i++) tickets[i] = ask(i);
  for (int i = first; i <= last; i++)
    while (__atomic_load_n(&cpus[i].answered, __ATOMIC_RELAXED) < tickets[i]) am_relax();
  barrier();
  am_irq_restore(irq);
}
