/* Each CPU's tables, its interrupts and exceptions, and threads. */
#include "x86.h"

enum { PAGE_FAULT = 14, EXCEPTIONS = 32, FLAGS_INTERRUPTS = 0x202 };

struct __attribute__((packed)) task_state {
  uint32_t unused[9];
  uint64_t exception_stack;
  uint32_t more_unused[15];
};

/* %gs points here; inline.h and traps.S know the first two fields. */
static struct cpu {
  int number;
  uintptr_t handler_stack;
  struct task_state task;
  _Alignas(64) char exception_stack[4096]; /* so that a stack overflow is reported too */
} cpus[AM_MAX_CPUS];

static uint64_t gates[256][2];
extern uint64_t am_gdt[];
extern const char am_vectors[];

static void fill_gates(void) {
  for (size_t vector = 0; vector < LENGTH(gates); vector++) {
    uint64_t stub = (uintptr_t)am_vectors + vector * VECTOR_STUB_SIZE;
    uint64_t own_stack = vector < EXCEPTIONS && vector != VECTOR_NMI;
    gates[vector][0] = (stub & 0xffff) | SEGMENT_CODE64 << 16 | own_stack << 32 |
                       UINT64_C(0x8e) << 40 | stub >> 16 << 48;
  }
}

static void load_task(struct cpu *cpu) {
  uint64_t base = (uintptr_t)&cpu->task;
  uint16_t segment = SEGMENT_TSS + 16 * cpu->number;
  cpu->task.exception_stack = (uintptr_t)cpu->exception_stack + sizeof cpu->exception_stack;
  am_gdt[segment / 8] =
      (sizeof cpu->task - 1) | (base & 0xffffff) << 16 | UINT64_C(0x89) << 40 | base >> 24 << 56;
  __asm__ volatile("ltr %0" : : "r"(segment) : "memory");
}

void am_init_traps(int number) {
  const uint32_t gs_base = 0xc0000101;
  struct cpu *cpu = &cpus[number];
  cpu->number = number;
  cpu->handler_stack = am_stack_share(number) + AM_STACK_SHARE;
  __asm__ volatile("wrmsr" : : "c"(gs_base), "a"(cpu), "d"(0) : "memory");
  load_task(cpu);
  if (number == 0) fill_gates();
  struct __attribute__((packed)) {
    uint16_t limit;
    void *base;
  } table = {sizeof gates - 1, gates};
  __asm__ volatile("lidt %0" : : "m"(table) : "memory");
}

static _Noreturn void report(const Context *context) {
  static const char *const names[256] = {
      [0] = "division error",      [3] = "breakpoint",   [6] = "illegal instruction",
      [7] = "no floating point",   [8] = "double fault", [12] = "stack fault",
      [13] = "general protection", [14] = "page fault",
  };
  uintptr_t address = context->rip;
  if (context->vector == PAGE_FAULT) __asm__ volatile("mov %%cr2, %0" : "=r"(address));
  const char *name = names[context->vector];
  am_exception(name ? name : "unexpected trap", context->vector, address,
               (struct am_place){.pc = context->rip, .frame = context->rbp});
}

Context *am_trap(Context *context) {
  switch (context->vector) {
  case VECTOR_TICK:
    am_end_tick();
    return am_handle(EVENT_IRQ_TIMER, context);
  case VECTOR_YIELD:
    return am_handle(EVENT_YIELD, context);
  case VECTOR_NMI:
    am_answer_fences();
    return context;
  case VECTOR_NAP:
    am_end_interrupt();
    return context;
  case VECTOR_SPURIOUS:
    return context;
  default:
    report(context);
  }
}

void yield(void) { __asm__ volatile("int %0" : : "i"(VECTOR_YIELD) : "memory"); }

Context *kcontext(Area kstack, void (*entry)(void *), void *arg) {
  Context *context = am_place_context(kstack, sizeof *context);
  *context = (Context){
      .rip = (uintptr_t)am_run_thread,
      .rdi = (uintptr_t)entry,
      .rsi = (uintptr_t)arg,
      .rsp = (uintptr_t)(context + 1) - 8, /* as a call leaves it */
      .rflags = FLAGS_INTERRUPTS,
      .cs = SEGMENT_CODE64,
      .ss = SEGMENT_DATA,
  };
  return context;
}

void am_sleep(void) {
  panic_on(!ienabled(), "am_sleep with interrupts off");
  __asm__ volatile("hlt" ::: "memory");
}
