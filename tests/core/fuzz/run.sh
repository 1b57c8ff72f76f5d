#!/bin/sh
# usage: run.sh FUZZER CORPUS SECONDS [LIBFUZZER_FLAG...]
# Runs a fuzzer, growing the corpus folder. An input that fails is kept beside the fuzzer.
set -eu

fuzzer=$1 corpus=$2 seconds=$3
shift 3
case $seconds in
'' | 0* | *[!0-9]*) echo "FUZZ_SECONDS must be a whole number above 0, not '$seconds'" >&2; exit 2 ;;
esac

# Trace seeds in each encoding, since a fuzzer is slow to invent a valid gzip stream.
mkdir -p "$corpus"
case $fuzzer in
*trace)
  printf '# a trace\na 0 1 64\r\nA\t3 18446744073709551615 4096\nf 1 1 # done\n' >"$corpus/plain"
  gzip -n <"$corpus/plain" >"$corpus/gzip"
  iconv -t UTF-16 <"$corpus/plain" >"$corpus/utf16"
  printf 'boot\n[1] quarry: a 0 0x1f 64\r\n\033[1mquarry: f 1 1F\033[m\nquarry: f 0 (nil)\nquarry: a' >"$corpus/log"
  ;;
*) gzip -n <include/quarry.h | tail -c 2000 >"$corpus/noise" ;;
esac

if "$fuzzer" -max_total_time="$seconds" -max_len=2048 -timeout=60 -print_final_stats=1 \
  -artifact_prefix="$fuzzer-" "$@" "$corpus" >"$fuzzer.out" 2>&1; then
  echo "${fuzzer##*/}: $(sed -n 's/^stat::number_of_executed_units: *//p' "$fuzzer.out") inputs"
  echo "1 passed, 0 failed"
else
  grep -v '^#[0-9]*[[:space:]]\(NEW\|REDUCE\|pulse\)' "$fuzzer.out" | tail -n 80
  echo "to repeat: $fuzzer $(sed -n 's/.*Test unit written to //p' "$fuzzer.out")"
  echo "0 passed, 1 failed"
  exit 1
fi
