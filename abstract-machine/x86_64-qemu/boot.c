#include "x86.h"

extern uint64_t am_level3[];

static uint64_t page_entry(uintptr_t address, bool table, bool large) {
  enum { PRESENT_WRITABLE = 3, ACCESSED = 0x20, DIRTY = 0x40, LARGE = 0x80 };
  return address | PRESENT_WRITABLE | ACCESSED | (table ? 0 : DIRTY) | (large ? LARGE : 0);
}

/* `start` means something on CPU 0 only. */
_Noreturn void am_boot(int cpu, const struct pvh_start *start) {
  am_init_traps(cpu);
  if (cpu) {
    am_init_apic();
    am_run_secondary();
  }
  am_init_devices(am_read_firmware(start));
  am_init_apic();
  am_reserve_memory(TRAMPOLINE, TRAMPOLINE + AM_PAGE);
  am_map_memory(am_level3, page_entry);
  __asm__ volatile("mov %%cr3, %%rax; mov %%rax, %%cr3" ::: "rax", "memory");
  am_run_main();
}
