/* The pmm module is the course drop-in's. Only the port differs: the include path gives this one
 * ports/am/quarry_port.h, which has the machine's fence. */
#include "../../ports/course/pmm.c" // NOLINT(bugprone-suspicious-include)
