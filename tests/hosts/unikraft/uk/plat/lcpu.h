#pragma once
#include <am.h>
#include <uk/config.h>

/* The machine's few CPUs take the highest numbers that the build allows. */
static inline unsigned ukplat_lcpu_idx(void) {
  return CONFIG_UKPLAT_LCPU_MAXCOUNT - 1 - (unsigned)cpu_current();
}

#define ukplat_lcpu_save_irqf am_irq_save
#define ukplat_lcpu_restore_irqf am_irq_restore
