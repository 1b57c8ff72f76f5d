#include <kernel.h>
#include <klib-macros.h>
#include <klib.h>
