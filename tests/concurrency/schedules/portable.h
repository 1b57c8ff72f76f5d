/* Included ahead of the core, which then uses no inline assembly: the hooks would not see it. */
#include <stdint.h>

#undef __x86_64__
#undef __aarch64__
