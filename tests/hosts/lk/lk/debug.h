#pragma once
#include <am.h>
#include <stdio.h>

#define panic(...) (printf("panic: " __VA_ARGS__), halt(1))
#define dprintf(level, ...) printf(__VA_ARGS__)
