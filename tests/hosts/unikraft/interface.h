#pragma once
#include <stddef.h>

#define PAGE ((size_t)4096)
#define INTERFACE_MEMORY (1024 * PAGE)

/* Checks each call on one CPU, in an allocator that it makes of INTERFACE_MEMORY bytes. */
void check_interface(char *memory);
