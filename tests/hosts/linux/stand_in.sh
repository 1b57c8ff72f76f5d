#!/bin/sh
# stand_in.sh TREE: makes a tree for ports/linux/install.sh, in which every header that the back end
# or the probe includes is stand_in.h.
set -eu
here=$(cd "$(dirname "$0")" && pwd)
rm -rf "$1" && mkdir -p "$1/mm/quarry" "$1/include/linux" "$1/include/asm"
printf 'VERSION = 6\nPATCHLEVEL = 1\n' >"$1/Makefile"
touch "$1/mm/Makefile" "$1/mm/Kconfig"
for header in mm/slab.h mm/internal.h $(grep -rhoE '(linux|asm)/\w+\.h' "$here/probe" \
  "$here/../../../ports/linux" | sed 's|^|include/|' | sort -u); do
  echo '#include "stand_in.h"' >"$1/$header"
done
