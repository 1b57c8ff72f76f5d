/* The local APIC (timer and IPIs), the HPET (clock), the serial port and QEMU's exit device. */
#include "x86.h"

enum {
  APIC_ID = 0x20 / 4,
  APIC_PRIORITY = 0x80 / 4,
  APIC_END = 0xb0 / 4,
  APIC_SPURIOUS = 0xf0 / 4,
  APIC_COMMAND = 0x300 / 4,
  APIC_TARGET = 0x310 / 4,
  APIC_TIMER = 0x320 / 4,
  APIC_TIMER_START = 0x380 / 4, /* QEMU counts down once a nanosecond */
  APIC_TIMER_DIVIDE = 0x3e0 / 4,
};
enum { APIC_ENABLE = 0x100, DIVIDE_BY_1 = 0xb, TIMER_PERIODIC = 0x20000 };
enum { IPI_NMI = 0x400, IPI_INIT = 0x4500, IPI_START = 0x4600, IPI_OTHERS = 0xc0000 };
enum { IPI_SELF = 0x40000, IPI_BUSY = 0x1000 };
enum { HPET_ABILITIES = 0, HPET_CONTROL = 0x10 / 8, HPET_COUNTER = 0xf0 / 8 };
enum { PORT_PIC1_MASK = 0x21, PORT_PIC2_MASK = 0xa1, PORT_EXIT = 0xf4, PORT_UART = 0x3f8 };
enum { UART_STATUS = 5, UART_SENT = 0x40 };

static volatile uint32_t *apic;
static volatile uint64_t *hpet;
static uint64_t hpet_ns;
static uint32_t apic_ids[AM_MAX_CPUS];
static uint64_t tick_due[AM_MAX_CPUS]; /* 0 while no tick is armed */

extern const char am_trampoline[], am_trampoline_end[];

void am_init_devices(struct x86_devices found) {
  out8(PORT_PIC1_MASK, 0xff);
  out8(PORT_PIC2_MASK, 0xff);
  apic = (volatile uint32_t *)found.apic;
  hpet = (volatile uint64_t *)found.hpet;
  hpet_ns = (hpet[HPET_ABILITIES] >> 32) / 1000000; /* QEMU's is 10 exactly */
  hpet[HPET_CONTROL] = 1;
}

void am_init_apic(void) {
  apic_ids[cpu_current()] = apic[APIC_ID];
  apic[APIC_SPURIOUS] = APIC_ENABLE | VECTOR_SPURIOUS;
  apic[APIC_TIMER_DIVIDE] = DIVIDE_BY_1;
}

void am_end_interrupt(void) { apic[APIC_END] = 0; }

static void send_ipi(uint32_t target, uint32_t command) {
  __asm__ volatile("mfence" ::: "memory");
  apic[APIC_TARGET] = target;
  apic[APIC_COMMAND] = command;
  while (apic[APIC_COMMAND] & IPI_BUSY) continue;
}

void am_poke(int cpu) { send_ipi(apic_ids[cpu], IPI_NMI); }

void am_start_cpus(void) {
  memcpy((void *)TRAMPOLINE, am_trampoline,
         (uintptr_t)am_trampoline_end - (uintptr_t)am_trampoline);
  send_ipi(0, IPI_OTHERS | IPI_INIT);
  /* A CPU ignores a start-up IPI unless it is waiting for one, so they can be repeated. */
  while (!am_all_online()) {
    send_ipi(0, IPI_OTHERS | IPI_START | TRAMPOLINE / AM_PAGE);
    am_nap();
  }
}

static void start_timer(uint32_t mode, uint32_t ns) {
  apic[APIC_TIMER_START] = 0;
  apic[APIC_TIMER] = mode;
  apic[APIC_TIMER_START] = ns;
}

void am_arm_timer(void) {
  tick_due[cpu_current()] = am_clock_ns() + AM_TICK_NS;
  start_timer(VECTOR_TICK, AM_TICK_NS);
}

void am_end_tick(void) {
  tick_due[cpu_current()] = 0;
  am_end_interrupt();
}

/* Only `hlt` makes QEMU give up the host's core. The nap borrows the timer, and holds back the tick
 * by priority. It is periodic, since an NMI can let one wake-up in between `sti` and `hlt`. */
void am_nap(void) {
  if (!apic) return;
  uintptr_t irq = am_irq_save();
  apic[APIC_PRIORITY] = VECTOR_TICK;
  start_timer(TIMER_PERIODIC | VECTOR_NAP, AM_NAP_NS);
  __asm__ volatile("sti; hlt; cli" ::: "memory");
  uint64_t due = tick_due[cpu_current()], now = am_clock_ns();
  start_timer(VECTOR_TICK, due > now ? due - now : 0);
  if (due && due <= now) send_ipi(0, IPI_SELF | VECTOR_TICK);
  apic[APIC_PRIORITY] = 0;
  am_irq_restore(irq);
}

uint64_t am_clock_ns(void) { return hpet[HPET_COUNTER] * hpet_ns; }

void am_uart_put(char ch) {
  out8(PORT_UART, ch);
  while (!(in8(PORT_UART + UART_STATUS) & UART_SENT)) continue;
}

/* The device doubles the value, and adds one. */
void am_exit(int status) {
  out8(PORT_EXIT, am_qemu_status(status) / 2);
  for (;;) __asm__ volatile("hlt");
}
