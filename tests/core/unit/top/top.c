/* A heap whose end wraps to address 0. No process can map the last page, so this is a whole program
 * for QEMU's 32-bit RISC-V `virt` board, whose RAM ends there when it has 2 GiB. */
#include "quarry.h"
#include "quarry_port.h"

#define UART ((volatile char *)0x10000000)
#define POWER ((volatile uint32_t *)0x100000)
enum { POWER_PASS = 0x5555, POWER_FAIL = 0x13333, PAGE = 4096, SIZE = 1 << 20 };

#define TEXT(line) #line
#define LINE(line) TEXT(line)
#define require(condition)                                                                         \
  ((condition) ? (void)0 : quarry_port_panic(__FILE__ ":" LINE(__LINE__) ": " #condition))

__asm__(".section .text.start, \"ax\"\n"
        ".globl _start\n"
        "_start: li sp, 0x81000000\n"
        "  la t0, 1f\n"
        "  csrw mtvec, t0\n"
        "  j test\n"
        ".balign 4\n"
        "1: j trap\n"
        ".text");

static void print(const char *text) {
  while (*text) *UART = *text++;
}

static _Noreturn void finish(const char *tally, uint32_t code) {
  print(tally);
  for (;;) *POWER = code;
}

void quarry_port_panic(const char *message) {
  print(message);
  finish("\n0 passed, 1 failed\n", POWER_FAIL);
}

unsigned quarry_port_cpu(void) { return 0; }
uintptr_t quarry_port_irq_save(void) { return 0; }
void quarry_port_irq_restore(uintptr_t state) { (void)state; }
void quarry_port_relax(void) { quarry_port_panic("deadlock"); }
void trap(void) { quarry_port_panic("a CPU exception"); }

static void note_fault(void *context, const struct quarry_fault *fault) {
  *(enum quarry_status *)context = fault->why;
}

/* Each block holds the address of the one before it. */
static size_t capacity(quarry_t *heap, size_t size) {
  size_t count = 0;
  void **last = NULL;
  for (void **block; (block = quarry_alloc(heap, size)); last = block, count++) *block = last;
  require(quarry_check(heap) == QUARRY_OK);
  for (void **next; last; last = next) {
    next = *last;
    quarry_free(heap, last);
  }
  require(quarry_stat(heap, QUARRY_BLOCKS_LIVE) == 0);
  quarry_trim(heap); /* or the next size is fitted around what this one has parked */
  return count;
}

static enum quarry_status why;
static const struct quarry_config config = {.context = &why, .on_fault = note_fault};

/* The heap works as well as one whose region ends a page lower. */
static void compare(quarry_t *heap, quarry_t *lower) {
  static const size_t sizes[] = {16, PAGE, 9 * PAGE};
  for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++)
    require(capacity(heap, sizes[i]) >= capacity(lower, sizes[i]));
  require(quarry_stat(heap, QUARRY_BYTES_TOTAL) == quarry_stat(lower, QUARRY_BYTES_TOTAL) + PAGE);
  require(quarry_stat(heap, QUARRY_BYTES_TOTAL) ==
          quarry_stat(heap, QUARRY_BYTES_FREE) + quarry_stat(heap, QUARRY_BYTES_OVERHEAD));
  require(quarry_add_region(heap, (void *)-(SIZE / 2), SIZE / 2) == QUARRY_OVERLAP);
  quarry_free(heap, (void *)-(2 * PAGE));
  require(why == QUARRY_NOT_LIVE);
  quarry_free(heap, (void *)16);
  require(why == QUARRY_FOREIGN);
}

void test(void) {
  char *const top = (char *)-SIZE, *const low = (char *)0x90000000;
  quarry_t *heap, *lower;
  require(quarry_init(&heap, top, SIZE + 1, &config) == QUARRY_INVALID);
  require(quarry_init(&heap, (void *)-40, 40, &config) == QUARRY_TOO_SMALL);
  require(quarry_init(&heap, top, SIZE, &config) == QUARRY_OK);
  require(quarry_init(&lower, low, SIZE - PAGE, &config) == QUARRY_OK);
  compare(heap, lower);

  require(quarry_init(&heap, low + 2 * SIZE, SIZE, &config) == QUARRY_OK);
  require(quarry_init(&lower, low + 4 * SIZE, SIZE, &config) == QUARRY_OK);
  require(quarry_add_region(heap, top, SIZE) == QUARRY_OK);
  require(quarry_add_region(lower, low + 6 * SIZE, SIZE - PAGE) == QUARRY_OK);
  compare(heap, lower);
  finish("2 passed, 0 failed\n", POWER_PASS);
}
