/* Last words: exceptions and panics, each with a backtrace along the frame pointers. */
#include "machine.h"

enum { MAX_FRAMES = 32, MAX_FRAME_SIZE = 1 << 20 };

extern const char __executable_start[], etext[];

struct frame {
  uintptr_t caller, return_address;
};

static bool in_program(uintptr_t pc) {
  return pc >= (uintptr_t)__executable_start && pc < (uintptr_t)etext;
}

/* RISC-V's frame pointer is just above the record, and x86's and Arm's at it. */
__attribute__((no_sanitize("address", "thread", "undefined"))) static struct frame
read_frame(uintptr_t pointer, uintptr_t link) {
#ifdef __riscv
  struct frame frame = ((const struct frame *)pointer)[-1];
  bool leaf = link && !in_program(frame.return_address); /* it saved only the frame pointer */
  return leaf ? (struct frame){frame.return_address, link} : frame;
#else
  (void)link;
  return *(const struct frame *)pointer;
#endif
}

/* Prints as it goes, since a wild frame pointer ends the walk with a second exception. */
static void backtrace(struct am_place place) {
  printf("backtrace:");
  if (place.pc) printf(" %p", (void *)place.pc);
  for (int depth = 0; depth < MAX_FRAMES && place.frame >= AM_PAGE; depth++) {
    struct frame frame = read_frame(place.frame, depth ? 0 : place.link);
    if (in_program(frame.return_address)) printf(" %p", (void *)frame.return_address);
    if (frame.caller <= place.frame || frame.caller - place.frame > MAX_FRAME_SIZE) break;
    place.frame = frame.caller;
  }
}

static _Noreturn void end_report(void) {
  putch('\n');
  halt(1);
}

/* Only the first CPU to fail reports. */
static void begin_report(void) {
  static int reporter = -1;
  iset(false);
  int first = -1;
  if (__atomic_compare_exchange_n(&reporter, &first, cpu_current(), false, __ATOMIC_RELAXED,
                                  __ATOMIC_RELAXED))
    return;
  if (first == cpu_current()) end_report();
  for (;;) am_nap();
}

void am_exception(const char *name, uintptr_t cause, uintptr_t address, struct am_place place) {
  begin_report();
  printf("exception on CPU %d: %s (cause %lu), address %p, pc %p\n", cpu_current(), name,
         (unsigned long)cause, (void *)address, (void *)place.pc);
  backtrace(place);
  end_report();
}

void am_panic(const char *message, const char *file, int line) {
  begin_report();
  printf("panic on CPU %d: %s (%s:%d)\n", cpu_current(), message, file, line);
  backtrace((struct am_place){.frame = (uintptr_t)__builtin_frame_address(0)});
  end_report();
}
