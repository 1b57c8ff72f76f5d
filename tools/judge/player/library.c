/* What the judged code gets when it calls X of the machine or of klib: build.py renames it judge_X.
 */
#include "../course/amdev.h"
#include "player.h"

enum { KEPT = 1024, SPIN_WORK = 64, ATOMIC_WORK = 4, BYTES_PER_WORK = 64, US_PER_READ = 10 };

/* Only the end of what it prints is kept, so a chatty allocator costs little. Each CPU has its own,
 * or two that panic at once would mix their letters. */
static struct output {
  char text[KEPT];
  unsigned printed;
} outputs[AM_MAX_CPUS];

void judge_putch(char ch) {
  struct output *output = &outputs[cpu_current()];
  POKE(output->text[__atomic_fetch_add(&output->printed, 1, __ATOMIC_RELAXED) % KEPT], ch);
}

int judge_vprintf(const char *format, va_list args) {
  char text[256];
  int length = vsnprintf(text, sizeof text, format, args);
  for (const char *at = text; *at; at++) judge_putch(*at);
  judge_work(4 * SPIN_WORK);
  return length;
}

int judge_printf(const char *format, ...) {
  va_list args;
  va_start(args, format);
  int length = judge_vprintf(format, args);
  va_end(args);
  return length;
}

void library_forget_output(void) { POKE(outputs[cpu_current()].printed, 0); }

void library_tell_output(void) {
  static char hex[2 * KEPT + 1];
  const struct output *output = &outputs[cpu_current()];
  unsigned end = PEEK(output->printed), length = end < KEPT ? end : KEPT;
  for (unsigned i = 0; i < length; i++)
    snprintf(hex + 2 * i, 3, "%02x", (unsigned char)PEEK(output->text[(end - length + i) % KEPT]));
  printf("@@ said %s\n", hex);
}

/* An exchange that changes nothing is a spin, and counts for more: a deadlock shows sooner. */
#define EXCHANGE(type, name)                                                                       \
  type name(type *address, type value) {                                                           \
    judge_work(ATOMIC_WORK);                                                                       \
    stage_store((uintptr_t)__builtin_return_address(0), address);                                  \
    type old = __atomic_exchange_n(address, value, __ATOMIC_SEQ_CST);                              \
    locks_update(address, &old, sizeof old, false);                                                \
    judge_work(old == value ? SPIN_WORK : ATOMIC_WORK);                                            \
    return old;                                                                                    \
  }

EXCHANGE(int, judge_atomic_xchg)

/* The three calls of 2020 whose types have changed since. */
EXCHANGE(intptr_t, judge__atomic_xchg)
int judge__intr_read(void) { return ienabled(); }
void judge__intr_write(int enable) { iset(enable); }

void judge_yield(void) { judge_work(SPIN_WORK); }

/* The work comes last, which keeps the caller in the backtrace of a crash. */
static void *moved(void *to, size_t size) {
  judge_work(1 + size / BYTES_PER_WORK);
  return to;
}

void *judge_memset(void *to, int byte, size_t size) {
  stage_store((uintptr_t)__builtin_return_address(0), to);
  watch_write(to, size);
  return moved(memset(to, byte, size), size);
}

void *judge_memmove(void *to, const void *from, size_t size) {
  stage_store((uintptr_t)__builtin_return_address(0), to);
  watch_write(to, size);
  return moved(memmove(to, from, size), size);
}

void *judge_memcpy(void *to, const void *from, size_t size) __attribute__((alias("judge_memmove")));

bool judge_ioe_init(void) { return true; }

/* Time passes as the timer is read, so a run repeats. Other devices leave the value as it was. */
void judge_ioe_read(int device, void *value) {
  static uint64_t uptime;
  judge_work(SPIN_WORK);
  if (device == AM_UART_CONFIG) *(AM_UART_CONFIG_T *)value = (AM_UART_CONFIG_T){true};
  if (device == AM_UART_RX) *(AM_UART_RX_T *)value = (AM_UART_RX_T){(char)-1};
  if (device == AM_TIMER_CONFIG) *(AM_TIMER_CONFIG_T *)value = (AM_TIMER_CONFIG_T){true, true};
  if (device == AM_TIMER_RTC) *(AM_TIMER_RTC_T *)value = (AM_TIMER_RTC_T){2000, 1, 1, 0, 0, 0};
  if (device == AM_TIMER_UPTIME)
    ((AM_TIMER_UPTIME_T *)value)->us = __atomic_add_fetch(&uptime, US_PER_READ, __ATOMIC_RELAXED);
}

void judge_ioe_write(int device, void *value) {
  if (device == AM_UART_TX) judge_putch(((AM_UART_TX_T *)value)->data);
}

/* What gcc hands to the handler of -fsanitize=bounds. */
struct ubsan_type {
  uint16_t kind,
      info; /* of an integer: bit 0 says that it is signed, the rest is log2 of its bits */
  char name[];
};

struct ubsan_access {
  const char *file;
  uint32_t line, column;
  const struct ubsan_type *array, *index;
};

_Noreturn void __ubsan_handle_out_of_bounds_abort(const struct ubsan_access *access,
                                                  uintptr_t index) {
  report_begin();
  unsigned bits = 1u << (access->index->info >> 1), spare = bits < 64 ? 64 - bits : 0;
  if (access->index->info & 1)
    printf("@@ index %lld\n", (long long)(index << spare) >> spare);
  else
    printf("@@ index %zu\n", (size_t)index);
  printf("@@ array ");
  for (const char *at = access->array->name; *at; at++) printf("%02x", (unsigned char)*at);
  printf("\n");
  watch_tell_stack("stack");
  report_end("index");
}

/* Stands for the rest of the course's machine, which the later labs' files mention. */
void judge_absent(void) { panic("the judge's machine lacks the function called here"); }
