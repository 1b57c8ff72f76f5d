/* The pmm module is the course drop-in's. Unless the tests want it as the course gets it, its port
 * has this machine's fence. */
#ifndef KERNEL_COURSE_PORT
#define PMM_FULL_MACHINE
#endif
#include "../../ports/course/pmm.c" // NOLINT(bugprone-suspicious-include)
