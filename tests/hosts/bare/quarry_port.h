/* A port of declarations only, so that an object's size, stack and symbols are the core's own. */
unsigned quarry_port_cpu(void);
uintptr_t quarry_port_irq_save(void);
void quarry_port_irq_restore(uintptr_t state);
_Noreturn void quarry_port_panic(const char *message);

#ifdef FENCED
#define QUARRY_PORT_HAS_FENCE 1
#define QUARRY_PORT_HAS_RELAX 1
void quarry_port_fence(unsigned cpu);
void quarry_port_relax(void);
#endif
