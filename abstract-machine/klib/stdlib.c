#include <klib.h>

static uint64_t random_state = 1;

void srand(unsigned seed) { __atomic_store_n(&random_state, seed, __ATOMIC_RELAXED); }

/* A counter and a mixer, so that one atomic add gives each caller a number of its own. */
int rand(void) {
  const uint64_t golden = 0x9e3779b97f4a7c15;
  uint64_t x = __atomic_add_fetch(&random_state, golden, __ATOMIC_RELAXED);
  for (int round = 0; round < 2; round++) x = (x ^ x >> 31) * golden;
  return (int)(x >> 49);
}

int abs(int value) { return value < 0 ? -value : value; }

int atoi(const char *text) {
  while (*text == ' ' || (*text >= '\t' && *text <= '\r')) text++;
  bool negative = *text == '-';
  if (negative || *text == '+') text++;
  unsigned value = 0;
  for (; *text >= '0' && *text <= '9'; text++) value = value * 10 + (*text - '0');
  return (int)(negative ? -value : value);
}
