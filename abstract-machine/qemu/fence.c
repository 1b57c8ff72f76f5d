/* A remote barrier, from an interrupt that iset cannot mask: an NMI on x86, and a software
 * interrupt on RISC-V. It must put a full barrier into the target's instruction stream, after the
 * caller's earlier stores and before its later loads.
 *
 * The caller executes a barrier, takes a ticket from the target's counter and interrupts it. The
 * target reads the counter, executes a barrier and publishes what it read. The caller waits for its
 * ticket to appear, and executes another barrier. That also holds in three harder cases:
 *
 * - There are several callers. Interrupts may merge, but one that is sent after a ticket was taken
 *   always starts a handler that sees the ticket: x86 holds an NMI that arrives during another, and
 *   RISC-V clears the pending bit before it reads the counter. A handler waits for nothing, and a
 *   waiting caller still answers, so CPUs that fence each other cannot deadlock.
 * - The target has masked interrupts. cli does not stop an NMI. On RISC-V, iset masks only the
 *   timer, and the event handler runs with software interrupts on. Code that clears sstatus.SIE
 *   itself holds fences up until it sets it again.
 * - The target has not started. Each CPU sets `online` and executes a barrier before it runs any of
 *   the kernel. A caller that finds the flag clear, after its own barrier, skips that CPU, which
 *   will see all that the caller stored.
 *
 * Of the firmware, this needs only that sbi_send_ipi eventually raises the interrupt. But it relies
 * on trap code that sets sstatus.SIE again, and on x86 on there being no user mode, so do not copy
 * it into another kernel: docs/porting.md has recipes for those. */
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
