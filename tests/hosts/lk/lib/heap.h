#pragma once
#include <stddef.h>

/* The process that the stand-in runs in keeps its own heap. */
#define malloc lk_malloc
#define calloc lk_calloc
#define memalign lk_memalign
#define realloc lk_realloc
#define free lk_free

void *malloc(size_t size);
void *calloc(size_t count, size_t size);
void *memalign(size_t boundary, size_t size);
void *realloc(void *block, size_t size);
void free(void *block);
void heap_init(void);
void heap_delayed_free(void *block);
void heap_trim(void);
