# Shared by the scripts of this folder, which run from the project's root after `make dist`.
set -u
root=$PWD
dist=$root/build/dist
hosts=$root/tests/hosts
passed=0 failed=0

# The symbols that each host has for its drop-in.
course_has="heap putch halt cpu_count cpu_current ienabled iset atomic_xchg _GLOBAL_OFFSET_TABLE_"
xv6_has="end panic memset initlock acquire release cpuid"
xv6_riscv_has="$xv6_has push_off pop_off consputc"
xv6_x86_has="$xv6_has pushcli popcli cprintf"

# warnings_of COMPILER: the project's warnings. gcc does not know -Wcomma.
warnings_of() {
  case $1 in
  clang*) echo -Wall -Wextra -Wcomma -Werror ;;
  *) echo -Wall -Wextra -Werror ;;
  esac
}

# begin NAME: makes an empty work folder, and enters it.
begin() {
  work=$root/build/hosts/$1
  rm -rf "$work" && mkdir -p "$work" && cd "$work" || exit 2
}

# check NAME COMMAND...: one test, which the first command that fails inside it ends.
check() {
  name=$1
  shift
  (set -e; "$@") >"$work/output" 2>&1 </dev/null
  if [ $? = 0 ]; then
    passed=$((passed + 1))
    sed -n "s|^figure: |$name: |p" "$work/output"
  else
    failed=$((failed + 1))
    echo "FAIL: $name"
    tail -n 30 "$work/output"
  fi
}

finish() {
  echo "$passed passed, $failed failed"
  [ $failed = 0 ]
}

die() {
  echo "$*"
  exit 1
}

# prints PATTERN COMMAND...: the command succeeds, and prints a line that matches.
prints() {
  pattern=$1
  shift
  "$@" >"$work/printed" 2>&1 || die "$(cat "$work/printed"; echo "failed: $*")"
  shows "$pattern"
}

# refuses PATTERN COMMAND...: the command fails, and prints a line that matches.
refuses() {
  pattern=$1
  shift
  if "$@" >"$work/printed" 2>&1; then die "succeeded: $*"; fi
  shows "$pattern"
}

# shows PATTERN: the last command given to `prints` or `refuses` also printed this.
shows() {
  grep -aEq -- "$1" "$work/printed" || die "$(cat "$work/printed"; echo "no line matches: $1")"
}

# needs_only OBJECT SYMBOL...: the object leaves no other symbol undefined.
needs_only() {
  llvm-nm --undefined-only --format=just-symbols "$1" >"$work/undefined"
  shift
  if printf '%s\n' "$@" | grep -vxFf - "$work/undefined"; then die "the host lacks these symbols"; fi
}

# has_no_state OBJECT: nothing in the object can be written.
has_no_state() {
  llvm-size "$1" | awk 'NR == 2 && $2 + $3 { print $2 + $3, "bytes of global state"; exit 1 }'
}

# The bytes of code and static data in an object.
size_of() {
  llvm-size -A "$1" | awk '$1 ~ /^\.(text|s?rodata|s?data|s?bss)/ { sum += $2 } END { print sum }'
}
