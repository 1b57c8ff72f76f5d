/* No allocator: its init checks what the course's headers and klib of YEAR really do. It gives the
 * same result with the course's own abstract-machine/ beside it. */
#include <common.h>

#if !defined(__ISA_X86_64__) || !defined(__ARCH_X86_64_QEMU) || !defined(__PLATFORM_QEMU)
#error "the course's Makefile defines these"
#endif
#if defined(KLIB_H) || defined(KLIB_MACROS_H) || defined(KERNEL_H) || defined(COMMON_H)
#error "a student's own header may have this guard"
#endif

#define EXPECT(fact) panic_on(!(fact), #fact)

/* Names that the course leaves to the student. */
static int mainargs, pmm_module;
#if YEAR == 2020
static int heap, yield, halt;
#else
static int _heap, _cpu;
#endif
#if YEAR == 2022
static int isdigit = 1;
#endif

static_assert(sizeof(int) == 4);

static void check_macros(void) {
  static uint64_t table[1024] __attribute__((aligned(8192)));
  uintptr_t start = (uintptr_t)table, high = (uintptr_t)5 << 32 | 1;
  EXPECT(ROUNDUP(table + 1000, 4096) == start + 4096);
  EXPECT(ROUNDDOWN(table + 1000, 4096) == start);
  EXPECT(ROUNDUP((table + 1000), 4096) == start + 8192);
  EXPECT(ROUNDUP(high, 4096u) == 4096 && ROUNDDOWN(high, 4096u) == 0);
  EXPECT(ROUNDUP(high, 4096) == high + 4095 && ROUNDDOWN(high, 4096) == high - 1);
  EXPECT(IN_RANGE((void *)table, (RANGE(table, table + 1))) && LENGTH(table) == 1024);
  EXPECT(_CONCAT(1, 2) == 12 && strcmp(TOSTRING(CONCAT(1, 2)), "12") == 0);
  EXPECT((char)200 < 0);
}

static void check_klib(void) {
  srand(1);
  EXPECT(rand() == 16838);
  EXPECT(rand() == 5758);
  EXPECT(atoi(" 12x") == 12 && atoi("-1") == 0);
  free(NULL);
#if YEAR == 2025
  EXPECT(strtol("10", NULL, 16) == 10 && !isupper('A') && isxdigit('F') && toupper('a') == 'A');
#endif
}

#if YEAR == 2020
static void check_machine(void) {
  intptr_t word = -1, wide = (intptr_t)1 << 40;
  EXPECT(_atomic_xchg(&word, wide) == -1 && word == wide);
  EXPECT((bool)256 == false && _EVENT_YIELD == 6 && _heap.start < _heap.end && _ncpu() > _cpu());
  _intr_write(0x200);
  EXPECT(_intr_read() == 1);
  _intr_write(0);
  EXPECT(heap + yield + halt == 0);
}
#else
static void check_machine(void) {
  EXPECT(ioe_init() && io_read(AM_TIMER_CONFIG).present);
  for (uint64_t until = io_read(AM_TIMER_UPTIME).us + 100; io_read(AM_TIMER_UPTIME).us < until;) {
  }
  io_write(AM_UART_TX, .data = '\n');
  EXPECT(_heap + _cpu == 0);
}
#endif

static void pmm_init(void) {
  check_macros();
  check_klib();
  check_machine();
  EXPECT(mainargs + pmm_module == 0);
  panic("every quirk is there");
}

MODULE_DEF(pmm) = {.init = pmm_init};
