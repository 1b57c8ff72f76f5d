/* The fence on x86-64: an NMI, the one interrupt that reaches a CPU after cli.
 *
 * An NMI can also arrive just after syscall or just before sysret, where the stack pointer and GS
 * are the user's. So its gate must name an IST stack, and its handler must not use GS.
 *
 * A stack protector whose canary is in GS must be off for the handler too. The handler must not
 * fault, since the fault's iret would let a second NMI onto the same stack. Every NMI calls
 * fence_answer, and then checks the kernel's other sources. QEMU 7.2 has no x2APIC, so there only
 * the xAPIC is tested.
 *
 * A caller takes a ticket of the target's, and interrupts it. NMIs merge, but one that is sent
 * after a ticket was taken always starts a handler that sees the ticket. */
#include "quarry.h"
#include "quarry_port.h"

enum { MSR_APIC_BASE = 0x1b, X2APIC_ON = 0x400, MSR_X2APIC_ID = 0x802, MSR_X2APIC_COMMAND = 0x830 };
enum { APIC_ID = 0x20 / 4, APIC_COMMAND = 0x300 / 4, APIC_TARGET = 0x310 / 4 };
enum { SEND_NMI = 0x4400, STILL_SENDING = 0x1000 };

static struct cpu {
  _Alignas(64) char nmi_stack[4096];
  uint64_t asked;    /* the tickets that callers have taken */
  uint64_t answered; /* this CPU has executed a barrier after all tickets up to this one */
  uint32_t apic_id;
  bool x2apic, joined;
} cpus[KERNEL_MAX_CPUS];

static void barrier(void) { __atomic_thread_fence(__ATOMIC_SEQ_CST); }

static uint32_t read_msr(uint32_t number) {
  uint32_t low;
  __asm__ volatile("rdmsr" : "=a"(low) : "c"(number) : "rdx");
  return low;
}

void *fence_nmi_stack(void) { return cpus[kernel_cpu()].nmi_stack + sizeof cpus->nmi_stack; }

/* Pairs with the fence's first barrier: the caller sees this CPU, or this CPU sees its stores. */
void fence_join(void) {
  struct cpu *self = &cpus[kernel_cpu()];
  self->x2apic = read_msr(MSR_APIC_BASE) & X2APIC_ON;
  self->apic_id = self->x2apic ? read_msr(MSR_X2APIC_ID) : KERNEL_APIC[APIC_ID] >> 24;
  __atomic_store_n(&self->joined, true, __ATOMIC_RELEASE);
  barrier();
}

/* The stack says which CPU this is. */
void fence_answer(void) {
  struct cpu *self =
      &cpus[((uintptr_t)__builtin_frame_address(0) - (uintptr_t)cpus) / sizeof *cpus];
  const uint64_t asked = __atomic_load_n(&self->asked, __ATOMIC_RELAXED);
  barrier();
  __atomic_store_n(&self->answered, asked, __ATOMIC_RELAXED);
}

static void send_nmi(const struct cpu *from, const struct cpu *to) {
  if (from->x2apic) {
    /* This wrmsr does not wait for earlier stores, and mfence alone does not hold it back. */
    __asm__ volatile("mfence; lfence; wrmsr"
                     :
                     : "c"(MSR_X2APIC_COMMAND), "a"(SEND_NMI), "d"(to->apic_id)
                     : "memory");
    return;
  }
  while (KERNEL_APIC[APIC_COMMAND] & STILL_SENDING) quarry_port_relax();
  KERNEL_APIC[APIC_TARGET] = to->apic_id << 24;
  KERNEL_APIC[APIC_COMMAND] = SEND_NMI;
}

void quarry_port_fence(unsigned cpu) {
  struct cpu *const self = &cpus[kernel_cpu()];
  struct cpu *const first = cpu == QUARRY_EVERY_CPU ? cpus : &cpus[cpu];
  struct cpu *const end = cpu == QUARRY_EVERY_CPU ? cpus + KERNEL_MAX_CPUS : first + 1;
  barrier();
  for (struct cpu *target = first; target < end; target++) {
    if (target == self || !__atomic_load_n(&target->joined, __ATOMIC_ACQUIRE)) continue;
    __atomic_add_fetch(&target->asked, 1, __ATOMIC_SEQ_CST);
    send_nmi(self, target);
  }
  /* Another caller's later ticket does as well as this one's own. */
  for (struct cpu *target = first; target < end; target++) {
    const uint64_t ticket = __atomic_load_n(&target->asked, __ATOMIC_RELAXED);
    while (__atomic_load_n(&target->answered, __ATOMIC_RELAXED) < ticket) quarry_port_relax();
  }
}
