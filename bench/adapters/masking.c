/* A unit of its own, so that its instructions are not among those counted. */
#include "masking.h"

#include "cpus.h"

uint64_t test_instructions, test_barriers;

static bool masked, fenced;
static uint32_t others_lock_before;
static const uint32_t *locks[2];
static uint64_t began, fences, stops, longest_alone, longest_stopping;

void masking_watch(const uint32_t *lock_of_0, const uint32_t *lock_of_1) {
  locks[0] = lock_of_0;
  locks[1] = lock_of_1;
}

static uint32_t others_lock(void) { return *locks[this_cpu == 0]; }

uintptr_t masking_begin(void) {
  if (masked) return false;
  masked = true;
  began = test_instructions;
  fenced = false;
  others_lock_before = others_lock();
  return true;
}

void masking_end(uintptr_t was_unmasked) {
  if (!was_unmasked) return;
  masked = false;
  bool stopping = fenced || others_lock() != others_lock_before;
  stops += stopping;
  uint64_t *longest = stopping ? &longest_stopping : &longest_alone;
  if (test_instructions - began > *longest) *longest = test_instructions - began;
}

void masking_fence(void) {
  fences++;
  fenced = true;
}

void masking_tally(struct tally *tally) {
  tally->fences = fences;
  tally->stops = stops;
  tally->masked_alone = longest_alone;
  tally->masked_stopping = longest_stopping;
}
