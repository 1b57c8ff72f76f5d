/* What a checked build is told when free pages get a new use. In a release build it is nothing. */
#ifndef QR_SHADOW_H
#define QR_SHADOW_H

#include "descriptor.h"

#define qr_shadow_reuse(shadow, place, pages) ((void)0)
#define qr_shadow_carve(shadow, place, pages, stride, capacity, intact) ((void)0)

#endif
