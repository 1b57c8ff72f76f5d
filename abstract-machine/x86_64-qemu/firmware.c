/* What the firmware says of the machine: PVH's start information, and the ACPI tables. */
#include "x86.h"

enum { PVH_MAGIC = 0x336ec578, USABLE_RAM = 1 };

struct pvh_range {
  uint64_t start, size;
  uint32_t type, unused;
};

struct pvh_start {
  uint32_t magic, version, flags, module_count;
  const void *modules;
  const char *args;
  const struct acpi_root *acpi;
  const struct pvh_range *ranges;
  uint32_t range_count;
};

struct acpi_root {
  char unused[16];
  uint32_t directory;
};

struct __attribute__((packed)) acpi_table {
  char signature[4];
  uint32_t length;
  char unused[28];
  uint32_t words[];
};

static const struct acpi_table *find_table(const struct acpi_root *root, const char *signature) {
  const struct acpi_table *directory = (const void *)(uintptr_t)root->directory;
  for (size_t i = 0; i < (directory->length - sizeof *directory) / 4; i++) {
    const struct acpi_table *table = (const void *)(uintptr_t)directory->words[i];
    if (!memcmp(table->signature, signature, 4)) return table;
  }
  panic("the firmware must give both ACPI tables APIC and HPET");
}

/* Each entry is a type and a length; type 0 is a CPU, which bit 0 of its fifth byte enables. */
static int count_cpus(const struct acpi_table *table) {
  const uint8_t *end = (const uint8_t *)table + table->length;
  int count = 0;
  for (const uint8_t *entry = (const uint8_t *)(table + 1) + 8; entry < end; entry += entry[1])
    count += entry[0] == 0 && (entry[4] & 1);
  return count;
}

struct x86_devices am_read_firmware(const struct pvh_start *start) {
  panic_on(start->magic != PVH_MAGIC || !start->version || !start->acpi,
           "the firmware must boot by PVH, with a memory map and ACPI");
  if (start->args) am_set_args(start->args);
  const struct pvh_range *first = start->ranges, *end = first + start->range_count;
  for (const struct pvh_range *range = first; range < end; range++)
    if (range->type == USABLE_RAM) am_add_memory(range->start, range->start + range->size);
  const struct acpi_table *apic = find_table(start->acpi, "APIC");
  am_cpus = count_cpus(apic);
  return (struct x86_devices){apic->words[0], find_table(start->acpi, "HPET")->words[2]};
}
