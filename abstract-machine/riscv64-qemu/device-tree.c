/* Reads the harts, the memory, the timer's rate and the command line from a flattened device tree.
 */
#include "riscv.h"

enum { HEADER_MAGIC, HEADER_NODES = 2, HEADER_STRINGS, HEADER_RESERVED };
enum { NODE_BEGIN = 1, NODE_END, PROPERTY, TREE_END = 9 };

struct property {
  char path[128]; /* without unit addresses: "/cpus/cpu:reg" */
  const uint32_t *value;
  size_t cells;
};

struct riscv_machine am_machine;

static uint64_t number(const uint32_t *cells, size_t count) {
  uint64_t value = 0;
  for (size_t i = 0; i < 4 * count; i++) value = value << 8 | ((const uint8_t *)cells)[i];
  return value;
}

static const void *part(const void *tree, int field) {
  return (const char *)tree + number((const uint32_t *)tree + field, 1);
}

static void append(struct property *property, char separator, const char *name) {
  size_t used = strlen(property->path), room = sizeof property->path - used;
  const char *unit = strchr(name, '@');
  int length = unit ? unit - name : (int)strlen(name);
  int needed = snprintf(property->path + used, room, "%c%.*s", separator, length, name);
  panic_on((size_t)needed >= room, "a path in the device tree is too long");
}

static void drop_last(struct property *property, char separator) {
  char *end = property->path + strlen(property->path);
  while (end > property->path && *end != separator) end--;
  *end = '\0';
}

static void walk(const void *tree, void (*visit)(const struct property *)) {
  struct property property = {.path = ""};
  const uint32_t *at = part(tree, HEADER_NODES);
  for (uint64_t token; (token = number(at++, 1)) != TREE_END;) {
    if (token == NODE_BEGIN) {
      const char *name = (const char *)at;
      if (*name) append(&property, '/', name);
      at += strlen(name) / 4 + 1;
    } else if (token == NODE_END) {
      drop_last(&property, '/');
    } else if (token == PROPERTY) {
      append(&property, ':', (const char *)part(tree, HEADER_STRINGS) + number(at + 1, 1));
      property.value = at + 2;
      property.cells = (number(at, 1) + 3) / 4;
      visit(&property);
      drop_last(&property, ':');
      at = property.value + property.cells;
    }
  }
}

static void each_range(const struct property *property, void (*take)(uintptr_t, uintptr_t)) {
  panic_on(property->cells % 4, "the device tree must give memory in 64-bit numbers");
  for (const uint32_t *at = property->value; at < property->value + property->cells; at += 4)
    take(number(at, 2), number(at, 2) + number(at + 2, 2));
}

static void find_hardware(const struct property *property) {
  const char *path = property->path;
  if (!strcmp(path, "/memory:reg")) each_range(property, am_add_memory);
  if (!strcmp(path, "/chosen:bootargs")) am_set_args((const char *)property->value);
  if (!strcmp(path, "/cpus:timebase-frequency"))
    am_machine.timer_hz = number(property->value, property->cells);
  if (!strcmp(path, "/cpus/cpu:reg") && am_cpus++ < AM_MAX_CPUS)
    am_machine.harts[am_cpus - 1] = number(property->value, property->cells);
}

static void find_reserved(const struct property *property) {
  const char prefix[] = "/reserved-memory/";
  if (!strncmp(property->path, prefix, sizeof prefix - 1) &&
      !strcmp(strchr(property->path, ':'), ":reg"))
    each_range(property, am_reserve_memory);
}

/* The tree's own pages are left to the kernel: nothing reads it after this. */
void am_read_device_tree(const void *tree) {
  panic_on(number(tree, 1) != 0xd00dfeed, "the firmware gave no device tree");
  walk(tree, find_hardware);
  walk(tree, find_reserved);
  for (const uint32_t *at = part(tree, HEADER_RESERVED); number(at + 2, 2); at += 4)
    each_range(&(struct property){.value = at, .cells = 4}, am_reserve_memory);
  panic_on(!am_machine.timer_hz, "the device tree gives no timer frequency");
}
