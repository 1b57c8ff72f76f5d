#pragma once
#include <klib.h>

#define UK_ASSERT assert
#define UK_CRASH(...) (printf("crash: " __VA_ARGS__), halt(1))
