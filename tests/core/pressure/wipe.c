/* A heap that wipes keeps no copy of what was freed, or of what a realloc moved. */
#include "pressure.h"

enum { CPUS = 4, SECRETS = 500, GROWTHS = 2 };

/* No pointer or count looks like this. The low half numbers the copy, so that neighbours differ. */
#define SECRET_MARK UINT64_C(0x5ec2e7a5)

static void write_secret(char *block, size_t size, uint32_t number) {
  uint64_t *words = (uint64_t *)block;
  for (size_t i = 0; i < size / sizeof *words; i++) words[i] = SECRET_MARK << 32 | number;
}

/* A single word that is left counts as a copy. */
static size_t count_copies(const char *memory, size_t bytes) {
  const uint64_t *words = (const uint64_t *)memory;
  size_t copies = 0;
  for (size_t i = 0; i < bytes / sizeof *words; i++)
    copies += words[i] >> 32 == SECRET_MARK && (i == 0 || words[i - 1] != words[i]);
  return copies;
}

static size_t copies_left(size_t size, bool wipe) {
  const size_t bytes = 4 * MIB + 8 * size * SECRETS;
  char *memory = aligned_memory(bytes);
  quarry_t *heap = test_heap_at(memory, bytes, FINE(.cpus = CPUS, .wipe = wipe));
  const struct test_blocks secrets = test_take(heap, size, SECRETS);
  for (size_t i = 0; i < SECRETS; i++) write_secret(secrets.at[i], size, i);
  for (unsigned growth = 1; growth <= GROWTHS; growth++) {
    const size_t grown = size << growth;
    for (size_t i = 0; i < SECRETS; i++) {
      test_port.cpu = (i + growth) % CPUS;
      require(secrets.at[i] = quarry_realloc(heap, secrets.at[i], REQUEST(.size = grown)));
      assert_int_equal(count_copies(secrets.at[i], grown / 2), 1);
      write_secret(secrets.at[i], grown, growth * SECRETS + i);
    }
  }
  test_free_scattered(heap, secrets, CPUS, 1);
  return count_copies(memory, bytes);
}

/* They grow within the slabs, out of them, and past what a CPU parks. */
PRESSURE_TEST_EACH(no_secret_outlives_its_block, size, 48, 1536, 3 * PAGE) {
  at_least("copies without wipe", copies_left(size, false), SECRETS / 2.0);
  at_most("copies", copies_left(size, true), 0);
}
