/* The SBI (harts, timer and IPIs), the clock, the serial port and QEMU's exit device. */
#include "riscv.h"

enum { SBI_TIMER = 0x54494d45, SBI_IPI = 0x735049, SBI_HARTS = 0x48534d };
enum { FINISHER = 0x100000, FINISH_WITH_STATUS = 0x3333 };
enum { BOARD_UART = 0x10000000, UART_STATUS = 5, UART_SENT = 0x40 };
enum { PCI_SLOT_1 = 0x30008000, PCI_PORTS = 0x3000000, PCI_UART_ID = 0x00021b36 };
enum { PCI_ID = 0, PCI_COMMAND = 1, PCI_BASE = 4, PCI_USE_PORTS = 1, PCI_UART_PORT = 0x1000 };

static const uint64_t second = 1000000000;
static volatile uint8_t *uart = (volatile uint8_t *)BOARD_UART;
static uint64_t tick_due[AM_MAX_CPUS]; /* 0 until the first tick is armed */

void _start(void);

/* Function 0 of an extension. */
static void sbi(long extension, uintptr_t first, uintptr_t next) {
  register uintptr_t a0 __asm__("a0") = first, a1 __asm__("a1") = next, a2 __asm__("a2") = 0;
  register long a6 __asm__("a6") = 0, a7 __asm__("a7") = extension;
  __asm__ volatile("fence; ecall" : "+r"(a0), "+r"(a1) : "r"(a2), "r"(a6), "r"(a7) : "memory");
  panic_on(a0, "the firmware refused a call: it needs the SBI's TIME, IPI and HSM extensions");
}

void am_poke(int cpu) { sbi(SBI_IPI, 1, am_hart_of[cpu]); }

void am_start_cpus(void) {
  for (int i = 0; i < cpu_count(); i++)
    if (am_machine.harts[i] != am_hart_of[0])
      sbi(SBI_HARTS, am_machine.harts[i], (uintptr_t)_start);
  while (!am_all_online()) am_nap();
}

static uint64_t time_after(uint64_t ns) {
  uint64_t now;
  __asm__ volatile("rdtime %0" : "=r"(now));
  return now + ns * am_machine.timer_hz / second;
}

uint64_t am_clock_ns(void) {
  uint64_t now = time_after(0), hz = am_machine.timer_hz;
  return now / hz * second + now % hz * second / hz;
}

void am_arm_timer(void) { sbi(SBI_TIMER, tick_due[cpu_current()] = time_after(AM_TICK_NS), 0); }

/* Only `wfi` makes QEMU give up the host's core. The nap borrows the timer: with sstatus.SIE off it
 * wakes the hart without a trap. A tick that is due comes back when its time is set again. */
void am_nap(void) {
  uintptr_t status, enabled;
  __asm__ volatile("csrrci %0, sstatus, %1" : "=r"(status) : "i"(STATUS_SIE) : "memory");
  __asm__ volatile("csrrs %0, sie, %1" : "=r"(enabled) : "r"(IRQ_TIMER) : "memory");
  sbi(SBI_TIMER, time_after(AM_NAP_NS), 0);
  __asm__ volatile("wfi" ::: "memory");
  uint64_t due = tick_due[cpu_current()];
  sbi(SBI_TIMER, due ? due : UINT64_MAX, 0);
  csr_write(csrw, sie, enabled);
  csr_write(csrs, sstatus, status & STATUS_SIE);
}

/* The firmware prints its banner on the board's port, so run.sh adds another for the kernel. */
void am_init_uart(void) {
  volatile uint32_t *slot = (volatile uint32_t *)PCI_SLOT_1;
  if (slot[PCI_ID] != PCI_UART_ID) return;
  slot[PCI_BASE] = PCI_UART_PORT;
  slot[PCI_COMMAND] = PCI_USE_PORTS;
  uart = (volatile uint8_t *)PCI_PORTS + PCI_UART_PORT;
}

void am_uart_put(char ch) {
  uart[0] = ch;
  while (!(uart[UART_STATUS] & UART_SENT)) continue;
}

void am_exit(int status) {
  *(volatile uint32_t *)FINISHER = am_qemu_status(status) << 16 | FINISH_WITH_STATUS;
  for (;;) __asm__ volatile("wfi");
}
