#!/bin/sh
# stand_in.sh TREE [MAJOR MINOR]: makes a tree of that version for ports/linux/install.sh. Every
# header in it that the back end or the probe includes is stand_in.h.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
rm -rf "$1" && mkdir -p "$1/mm/quarry" "$1/include/linux" "$1/include/asm" "$1/include/trace/events"
printf 'VERSION = %s\nPATCHLEVEL = %s\n' "${2-6}" "${3-12}" >"$1/Makefile"
touch "$1/mm/Makefile" "$1/mm/Kconfig" "$1/mm/slab_common.c"
for header in mm/slab.h mm/internal.h $(grep -rhoE '(linux|asm|trace/events)/[a-z_-]+\.h' \
  "$here/probe" "$here/timed" "$here/../../../ports/linux" | sed 's|^|include/|' | sort -u); do
  echo '#include "stand_in.h"' >"$1/$header"
done
