/* The settings come from the command line, but for the one that follows from another. */
#pragma once
#define CONFIG_HAVE_SMP (CONFIG_UKPLAT_LCPU_MAXCOUNT > 1)
