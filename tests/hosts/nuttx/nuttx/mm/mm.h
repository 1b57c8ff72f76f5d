#pragma once
#include <stdbool.h>
#include <stddef.h>

enum { PID_MM_FREE = -4, PID_MM_ALLOC };

struct mm_heap_config_s {
  struct mm_heap_s *heap;
  const char *name;
  void *start;
  size_t size;
};
struct mallinfo {
  int arena, ordblks, aordblks, mxordblk, uordblks, fordblks, usmblks;
};
struct mallinfo_task {
  int aordblks, uordblks;
};
struct malltask {
  int pid;
};
#define mm_memdump_s malltask

struct mm_heap_s *mm_initialize_heap(const struct mm_heap_config_s *config);
void mm_uninitialize(struct mm_heap_s *heap);
void mm_addregion(struct mm_heap_s *heap, void *start, size_t size);
void mm_extend(struct mm_heap_s *heap, void *start, size_t size, int region);
void *mm_brkaddr(struct mm_heap_s *heap, int region);
bool mm_heapmember(struct mm_heap_s *heap, void *address);

void *mm_malloc(struct mm_heap_s *heap, size_t size);
void *mm_zalloc(struct mm_heap_s *heap, size_t size);
void *mm_calloc(struct mm_heap_s *heap, size_t count, size_t size);
void *mm_memalign(struct mm_heap_s *heap, size_t alignment, size_t size);
void *mm_realloc(struct mm_heap_s *heap, void *block, size_t size);
void mm_free(struct mm_heap_s *heap, void *block);
size_t mm_malloc_size(struct mm_heap_s *heap, void *block);

size_t mm_heapfree(struct mm_heap_s *heap);
size_t mm_heapfree_largest(struct mm_heap_s *heap);
struct mallinfo mm_mallinfo(struct mm_heap_s *heap);
struct mallinfo_task mm_mallinfo_task(struct mm_heap_s *heap, const struct malltask *task);
void mm_memdump(struct mm_heap_s *heap, const struct mm_memdump_s *dump);
void mm_checkcorruption(struct mm_heap_s *heap);
