/* This folder stands in for the course's headers when they do not lie beside the kernel. Whatever
 * it defines must act as the course's does, quirks included, or a bug could hide or appear.
 * JUDGE_YEAR picks among the editions of 2020, 2022 and 2025.
 *
 * This file adds what our own machine lacks. */
#pragma once

#include_next <am.h>

#include "context.h"

#define JUDGE_HALT halt

#define MMAP_NONE 0
#define MMAP_READ 1
#define MMAP_WRITE 2

struct Context {
  void *cr3;
  JUDGE_REGISTERS
};

typedef struct {
  int pgsize;
  Area area;
  void *ptr;
} AddrSpace;

bool vme_init(void *(*take_page)(int), void (*free_page)(void *));
void protect(AddrSpace *space);
void unprotect(AddrSpace *space);
void map(AddrSpace *space, void *virtual_address, void *physical_address, int rights);
Context *ucontext(AddrSpace *space, Area kstack, void *entry);

#include "amdev.h"
