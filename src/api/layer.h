/* The layer between the public calls and the core. It has two forms, with the same functions:
 * direct.h for a release build, and debug/debug.h for a checked one. */
#ifndef QR_LAYER_H
#define QR_LAYER_H

/* make dist copies a file in where it is first included, so all that they share must come first. */
#include "../cpu/give.h"
#include "../cpu/resize.h"
#include "../inspect/check.h"
#include "../inspect/report.h"
#include "../inspect/verdict.h"

#if QR_CHECKED
#include "../debug/debug.h"
#include "../debug/reshape.h"
#else
#include "direct.h"
#endif

#endif
