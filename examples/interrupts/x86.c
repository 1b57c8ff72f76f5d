/* Traps on x86-64, in the descriptor tables that the machine has loaded. It uses the x2APIC if the
 * CPU has one. */
#include "quarry_port.h"
#include "traps.h"

/* It only warns that a handler which makes a call must save many registers. */
#pragma clang diagnostic ignored "-Winterrupt-service-routine"

enum { VECTOR_NMI = 2, VECTOR_TICK = 0x40, NMI_IST = 2, TICK = 2000000 /* 2 ms under QEMU */ };
enum { APIC_END = 0xb0, APIC_TIMER = 0x320, APIC_TIMER_START = 0x380 };
enum { HAS_X2APIC = 1 << 21, MSR_APIC_BASE = 0x1b, X2APIC_ON = 0x400, MSR_X2APIC = 0x800 };

struct __attribute__((packed)) table {
  uint16_t limit;
  uint64_t *entries;
};

static bool x2apic[KERNEL_MAX_CPUS];

static void write_apic(uint32_t offset, uint32_t value) {
  if (x2apic[kernel_cpu()])
    __asm__ volatile("wrmsr" : : "c"(MSR_X2APIC + offset / 16), "a"(value), "d"(0) : "memory");
  else
    KERNEL_APIC[offset / 4] = value;
}

static void choose_apic(void) {
  uint32_t leaf = 1, features, low, high;
  __asm__ volatile("cpuid" : "+a"(leaf), "=c"(features) : : "rbx", "rdx");
  if (!(features & HAS_X2APIC)) return;
  __asm__ volatile("rdmsr" : "=a"(low), "=d"(high) : "c"(MSR_APIC_BASE));
  __asm__ volatile("wrmsr" : : "c"(MSR_APIC_BASE), "a"(low | X2APIC_ON), "d"(high) : "memory");
  x2apic[kernel_cpu()] = true;
}

/* An interrupt gate, for a handler below 4 GiB. */
static void set_gate(int vector, uintptr_t handler, uint64_t ist) {
  struct table idt;
  uint64_t code;
  __asm__ volatile("sidt %0; mov %%cs, %1" : "=m"(idt), "=r"(code));
  idt.entries[2 * vector] =
      (handler & 0xffff) | code << 16 | ist << 32 | UINT64_C(0x8e) << 40 | handler >> 16 << 48;
}

__attribute__((interrupt)) static void on_timer(void *frame) {
  (void)frame;
  on_tick();
  write_apic(APIC_END, 0);
  write_apic(APIC_TIMER_START, TICK);
}

#ifdef QUARRY_PORT_HAS_FENCE
/* In this CPU's task state segment, which lies below 4 GiB. */
static void set_ist(int number, void *top) {
  struct table gdt;
  uint16_t selector;
  __asm__ volatile("sgdt %0; str %1" : "=m"(gdt), "=r"(selector));
  const uint64_t entry = gdt.entries[selector / 8];
  char *segment = (char *)((entry >> 16 & 0xffffff) | entry >> 56 << 24);
  memcpy(segment + 28 + 8 * number, &top, sizeof top);
}

__attribute__((interrupt)) static void on_nmi(void *frame) {
  (void)frame;
  fence_answer();
}
#endif

void traps_start(void) {
  choose_apic();
#ifdef QUARRY_PORT_HAS_FENCE
  set_ist(NMI_IST, fence_nmi_stack());
  set_gate(VECTOR_NMI, (uintptr_t)on_nmi, NMI_IST);
  fence_join();
#endif
  set_gate(VECTOR_TICK, (uintptr_t)on_timer, 0);
  write_apic(APIC_TIMER, VECTOR_TICK);
  write_apic(APIC_TIMER_START, TICK);
  if (kernel_cpu() == 0) printf("the local APIC is an %s\n", x2apic[0] ? "x2APIC" : "xAPIC");
  iset(true);
}

void traps_stop(void) { iset(false); }

void traps_halt(void) {
  for (;;) __asm__ volatile("hlt");
}

bool traps_enabled(void) { return ienabled(); }

/* As just after syscall: the stack pointer and GS are the user's, who has set both to 0. */
void wait_out_of_reach(int *waiting) {
  __asm__ volatile("swapgs; mov %%rsp, %%rax; xor %%esp, %%esp; movl $1, (%0);"
                   "1: pause; cmpl $0, (%0); jne 1b;"
                   "mov %%rax, %%rsp; swapgs"
                   :
                   : "r"(waiting)
                   : "rax", "cc", "memory");
}
