/* What the judged code gets when it calls X of the machine or of klib: build.py renames it judge_X.
 */
#include "player.h"

enum { KEPT = 1024, SPIN_WORK = 64, ATOMIC_WORK = 4, BYTES_PER_WORK = 64 };

/* Only the end of what it prints is kept, so a chatty allocator costs little. */
static char output[KEPT];
static unsigned printed;

void judge_putch(char ch) {
  POKE(output[__atomic_fetch_add(&printed, 1, __ATOMIC_RELAXED) % KEPT], ch);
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

void library_forget_output(void) { POKE(printed, 0); }

void library_tell_output(void) {
  static char hex[2 * KEPT + 1];
  unsigned end = PEEK(printed), length = end < KEPT ? end : KEPT;
  for (unsigned i = 0; i < length; i++)
    snprintf(hex + 2 * i, 3, "%02x", (unsigned char)PEEK(output[(end - length + i) % KEPT]));
  printf("@@ said %s\n", hex);
}

/* An exchange that changes nothing is a spin, and counts for more: a deadlock shows sooner. */
int judge_atomic_xchg(int *address, int value) {
  judge_work(ATOMIC_WORK);
  stage_store((uintptr_t)__builtin_return_address(0), address);
  int old = atomic_xchg(address, value);
  judge_work(old == value ? SPIN_WORK : ATOMIC_WORK);
  return old;
}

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

/* There are no devices: a read leaves the register as it was. */
void judge_ioe_read(int device, void *value) {
  (void)device;
  (void)value;
}

/* Stands for the rest of the course's machine, which the later labs' files mention. */
void judge_absent(void) { panic("the judge's machine lacks the function called here"); }
