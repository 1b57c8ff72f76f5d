#!/bin/sh
# usage: verify.sh FOLDER MODEL [FAULT]
# Searches every state of a model, working in FOLDER. Without a fault, no error may turn up. With
# one, the error must be the one that the model's line "fault NAME: ERROR" announces.
set -eu
folder=$1 model=$2 fault=${3-}

verdict() {
  grep -E 'pan:|errors:|states, stored|transitions' pan.log || cat pan.log
  [ "$1" = ok ] && { echo "1 passed, 0 failed"; exit 0; }
  echo "$1"
  echo "the steps to an error: cd $folder && spin ${fault:+-D$fault }-t -p ${model##*/}"
  echo "0 passed, 1 failed"
  exit 1
}

rm -rf "$folder"
mkdir -p "$folder"
cp "$(dirname "$model")"/*.pml "$folder"
cd "$folder"
model=${model##*/}
spin ${fault:+"-D$fault"} -a "$model"
# A fault is found early, so there it is the compiler and the hash table's size that take the time.
compile="gcc -O1" hash_bits=22
[ -z "$fault" ] || compile="clang -O0" hash_bits=18
$compile -w -DSAFETY -DNOFAIR -DMEMLIM=2048 pan.c -o pan
./pan -n -m100000 -w"$hash_bits" >pan.log || true

if [ -n "$fault" ]; then
  expected=$(sed -n "s/^ \* fault $fault: //p" "$model")
  grep -qE "^pan:1: .*(${expected:?no such fault})" pan.log || verdict "expected: $expected"
else
  grep -q 'errors: 0$' pan.log || verdict "the model has an error"
  ! grep -qE 'too small|not completed|MEMLIM|out of memory' pan.log || verdict "the search was cut"
fi
verdict ok
