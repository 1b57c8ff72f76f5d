#pragma once
#include <am.h>

#define arch_curr_cpu_num() ((unsigned)cpu_current())
