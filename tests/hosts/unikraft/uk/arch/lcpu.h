#pragma once
#include <am.h>

#define ukarch_spinwait am_relax
