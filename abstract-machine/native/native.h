#ifndef AM_NATIVE_H
#define AM_NATIVE_H

#include "../common/machine.h"

/* Ends the run with the host's reason, unless `ok`. */
void am_require(bool ok, const char *what);
/* Gives the calling thread its timer and its stack for exceptions. */
void am_catch_signals(void);

#endif
