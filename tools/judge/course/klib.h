/* Widens our klib to the course's, whose klib.h brings the macros too. */
#ifndef JUDGE_KLIB_H
#define JUDGE_KLIB_H

#include_next <klib.h>

#include <klib-macros.h>

void *malloc(size_t size);
void free(void *block);

#define io_read(device) ((device##_T){0})

#endif
