#!/bin/sh
# Runs test programs for make, and adds up their results.
#   tally.sh run LOG COMMAND...   keeps the output in LOG; a crash or a hang becomes a failed test
#   tally.sh sum LOG...           shows what failed, and ends with "N passed, N failed"
set -eu

tally='^[0-9]+ passed, [0-9]+ failed$'

run() {
  log=$1
  shift
  status=0
  timeout -k 5 "${TESTS_LIMIT:-300}" "$@" >"$log" 2>&1 </dev/null || status=$?
  last=$(grep -E "$tally" "$log" | tail -n 1)
  case $status:$last in
  0:[1-9]*' 0 failed') ;;
  *:*', '[1-9]*) echo "to repeat: $*" >>"$log" ;;
  *) printf 'exit status %s; to repeat: %s\n0 passed, 1 failed\n' "$status" "$*" >>"$log" ;;
  esac
}

# Leaves out the tests that passed, but keeps the name of one that never ended.
show() {
  awk '/^\[ RUN/ { name = $0; next } /^\[ +OK/ { name = ""; next }
       { if (name) print name; name = ""; print }' "$1"
}

sum() {
  for log; do
    if grep -E "$tally" "$log" | grep -qv ' 0 failed$'; then
      echo "== $log"
      show "$log" | sed 's/^/  /'
    fi
  done
  grep -hE "$tally" "$@" | awk '{ passed += $1; failed += $3 }
    END { printf "%d passed, %d failed\n", passed, failed; exit failed || !passed }'
}

case ${1-} in
run | sum) "$@" ;;
*) echo "usage: $0 run LOG COMMAND... | sum LOG..." >&2; exit 2 ;;
esac
