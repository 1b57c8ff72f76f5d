/* Step 3: a fence, from x86.c or riscv.c. Quarry's fast paths have no barrier either. */
#include "port_irq.h"

static inline unsigned quarry_port_cpu(void) { return kernel_cpu(); }

#define QUARRY_PORT_HAS_FENCE 1
void quarry_port_fence(unsigned cpu);

/* Each CPU calls this before its first call of Quarry; on x86, after it has set up the NMI. */
void fence_join(void);

#ifdef __x86_64__
void *fence_nmi_stack(void); /* the top of this CPU's, for the NMI's entry in its IST */
void fence_answer(void);     /* for every NMI, on that stack */

#define QUARRY_PORT_HAS_RELAX 1
static inline void quarry_port_relax(void) { __asm__ volatile("pause"); }
#endif
