#ifndef COMMON_H
#define COMMON_H

#include <kernel.h>
#include <klib-macros.h>
#include <klib.h>

#endif
