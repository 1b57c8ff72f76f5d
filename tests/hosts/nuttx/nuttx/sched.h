#pragma once
#include <am.h>

extern _Thread_local int running_task; /* negative while a task exits */

#define _SCHED_GETTID() running_task
#define this_cpu() cpu_current()
#define PANIC() halt(1)
