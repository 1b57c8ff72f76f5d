#pragma once

struct procfs_meminfo_entry_s {
  const char *name;
  struct mm_heap_s *heap;
};

void procfs_register_meminfo(struct procfs_meminfo_entry_s *entry);
void procfs_unregister_meminfo(struct procfs_meminfo_entry_s *entry);
