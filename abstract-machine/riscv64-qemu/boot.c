/* Each hart's start, what traps.S calls, and threads. */
#include "riscv.h"

uintptr_t am_hart_of[AM_MAX_CPUS];
static _Alignas(AM_PAGE) uint64_t page_root[512];

static uint64_t page_entry(uintptr_t address, bool table, bool large) {
  enum { VALID = 1, READ_WRITE_RUN = 0xe, ACCESSED_DIRTY = 0xc0 };
  (void)large;
  return address / AM_PAGE << 10 | VALID | (table ? 0 : READ_WRITE_RUN | ACCESSED_DIRTY);
}

static void enable_paging(void) {
  const uint64_t sv39 = UINT64_C(8) << 60;
  __asm__ volatile("sfence.vma" ::: "memory");
  csr_write(csrw, satp, sv39 | (uintptr_t)page_root / AM_PAGE);
  __asm__ volatile("sfence.vma" ::: "memory");
}

_Noreturn void am_boot(uintptr_t hart, const void *device_tree) {
  am_hart_of[cpu_current()] = hart;
  if (cpu_current() == 0) {
    am_init_uart();
    am_read_device_tree(device_tree);
    am_map_memory(page_root, page_entry);
  }
  enable_paging();
  csr_write(csrw, sie, IRQ_POKE);
  csr_write(csrs, sstatus, STATUS_SIE);
  if (cpu_current() == 0) am_run_main();
  am_run_secondary();
}

Context *am_on_tick(Context *context) { return am_handle(EVENT_IRQ_TIMER, context); }

Context *am_on_yield(Context *context) { return am_handle(EVENT_YIELD, context); }

/* Cleared before the tickets are read, so that a later ticket's IPI is not lost. */
void am_on_poke(void) {
  csr_write(csrc, sip, IRQ_POKE);
  __asm__ volatile("fence" ::: "memory");
  am_answer_fences();
}

_Noreturn void am_on_exception(uintptr_t cause, uintptr_t value, uintptr_t pc, uintptr_t frame,
                               uintptr_t link) {
  enum { ILLEGAL_INSTRUCTION = 2, BREAKPOINT = 3 };
  static const char *const names[] = {
      "misaligned fetch", "fetch access fault",      "illegal instruction",
      "breakpoint",       "misaligned load",         "load access fault",
      "misaligned store", "store access fault",      [12] = "fetch page fault",
      "load page fault",  [15] = "store page fault",
  };
  const char *name = cause < LENGTH(names) && names[cause] ? names[cause] : "unexpected trap";
  uintptr_t address = cause == ILLEGAL_INSTRUCTION || cause == BREAKPOINT ? pc : value;
  am_exception(name, cause, address, (struct am_place){pc, frame, link});
}

Context *kcontext(Area kstack, void (*entry)(void *), void *arg) {
  Context *context = am_place_context(kstack, sizeof *context);
  *context = (Context){
      .pc = (uintptr_t)am_run_thread,
      .a0 = (uintptr_t)entry,
      .a1 = (uintptr_t)arg,
      .sie = IRQ_POKE | IRQ_TIMER,
  };
  return context;
}

void am_sleep(void) {
  panic_on(!ienabled(), "am_sleep with interrupts off");
  __asm__ volatile("wfi" ::: "memory");
}
