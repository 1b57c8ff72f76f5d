/* What the workloads and adapters need of the system. None of it calls malloc, which may be under
 * test. */
#ifndef BENCH_SYSTEM_H
#define BENCH_SYSTEM_H

#include <stddef.h>
#include <stdint.h>

enum { EXIT_CANNOT_SERVE = 3 };

__attribute__((format(printf, 1, 2))) _Noreturn void die(const char *format, ...);

/* Ends a run that the allocator cannot take part in, such as by refusing a size. */
_Noreturn void cannot_serve(void);

/* Zeroed memory, made resident by first use. resident_bytes counts a heap, but no scratch. */
void *map_heap(size_t size);
void *map_scratch(size_t size);
size_t resident_bytes(void);

const void *map_file(const char *path, size_t *size);
uint64_t clock_ns(void);
long preemptions(void); /* of this thread so far */

/* Its symbols stay its own, so a malloc in it does not replace the process's. */
void *open_library(const char *path);
void *library_symbol(void *library, const char *name);

#endif
