/* The half of a timed program that knows the C library. machine.c is the half that knows Linux. */
#include <err.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>

int run_machine(void);

long do_nothing(void) { return 0; }

/* Zeroed, and aligned to 2 MiB, as the direct map is. Like that, it may get huge pages. */
void *process_memory(size_t size) {
  const size_t huge = 2 << 20;
  char *memory =
      mmap(NULL, size + huge, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) err(1, "mmap");
  memory += -(uintptr_t)memory % huge;
  madvise(memory, size, MADV_HUGEPAGE);
  return memory;
}

/* This clock stands still while another process has the CPU. */
uint64_t busy_time(void) {
  struct timespec now;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return now.tv_sec * 1000000000ull + now.tv_nsec;
}

void seq_printf(void *file, const char *format, ...) {
  (void)file;
  va_list arguments;
  va_start(arguments, format);
  vprintf(format, arguments);
  va_end(arguments);
}

int main(void) { return run_machine() ? EXIT_FAILURE : EXIT_SUCCESS; }
