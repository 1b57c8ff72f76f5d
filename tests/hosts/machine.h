/* What the strict machine has beyond am.h. */
#ifndef HOSTS_MACHINE_H
#define HOSTS_MACHINE_H

extern _Thread_local unsigned cpu_current_calls;

/* From now on an interrupt comes after each instruction that runs unmasked, and takes the 128 bytes
 * under the stack pointer, as on x86-64 hardware. Counts them. For one CPU only. */
void start_interrupt_storm(void);
extern volatile unsigned storm_interrupts;

/* The kernel's entry. The machine has a main of its own. */
int kernel_main(const char *args);

#endif
