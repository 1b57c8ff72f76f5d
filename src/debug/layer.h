/* The layer between the public calls and the core. It has two forms, with the same functions. */
#ifndef QR_LAYER_H
#define QR_LAYER_H

/* make dist copies a file in where it is first included, so all that they share must come first. */
#include "../cpu/give.h"
#include "../cpu/resize.h"
#include "../inspect/check.h"
#include "../inspect/fault.h"
#include "../inspect/report.h"

#if QR_CHECKED
#include "debug.h"
#include "reshape.h"
#else
#include "release.h"
#endif

#endif
