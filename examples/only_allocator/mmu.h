/* Page tables of x86-64, with four levels, and of RISC-V's Sv39, with three. */
#ifndef MMU_H
#define MMU_H

#include <stdint.h>

enum { ENTRIES = 512, INDEX_BITS = 9, PAGE_BITS = 12 };

#ifdef __x86_64__
enum { LEVELS = 4, TO_TABLE = 3, TO_READ = 1, TO_WRITE = 3 };

static inline uint64_t entry_for(void *frame, unsigned bits) { return (uintptr_t)frame | bits; }
static inline void *frame_of(uint64_t entry) { return (void *)(entry & 0xffffffffff000); }

static inline uint64_t *current_root(void) {
  uint64_t cr3;
  __asm__ volatile("mov %%cr3, %0" : "=r"(cr3));
  return frame_of(cr3);
}

/* It also empties this CPU's TLB. */
static inline void load_root(uint64_t *root) {
  __asm__ volatile("mov %0, %%cr3" : : "r"(root) : "memory");
}
#else
/* A leaf is marked as accessed, and as dirty if it is writable, since a hart need not do that. */
enum { LEVELS = 3, TO_TABLE = 1, TO_READ = 0x43, TO_WRITE = 0xc7 };

static inline uint64_t entry_for(void *frame, unsigned bits) {
  return (uintptr_t)frame >> PAGE_BITS << 10 | bits;
}
static inline void *frame_of(uint64_t entry) { return (void *)(entry >> 10 << PAGE_BITS); }

static inline uint64_t *current_root(void) {
  uint64_t satp;
  __asm__ volatile("csrr %0, satp" : "=r"(satp));
  return (uint64_t *)(satp << 20 >> 20 << PAGE_BITS);
}

/* It also empties this CPU's TLB. */
static inline void load_root(uint64_t *root) {
  const uint64_t satp = UINT64_C(8) << 60 | (uintptr_t)root >> PAGE_BITS;
  __asm__ volatile("sfence.vma; csrw satp, %0; sfence.vma" : : "r"(satp) : "memory");
}
#endif

#endif
