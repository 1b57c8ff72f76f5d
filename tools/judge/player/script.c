/* Reads a script: words of the form name:number:number, which script.py writes and explains. */
#include "player.h"
#include "sizes.h"

enum { MAX_NUMBERS = 4, MAX_LIVE = 4096, LARGEST = 16 * MIB };
enum { MIX_SMALL, MIX_KERNEL, MIX_WIDE };

struct script script;
static unsigned next_id;

static const char *const op_names[] = {
    [OP_ALLOC] = "a",   [OP_FREE] = "f",          [OP_MUST] = "must",
    [OP_FILL] = "fill", [OP_BALLAST] = "ballast", [OP_DRAIN] = "drain",
    [OP_BAD] = "bad",   [OP_WILD] = "wild",       [OP_TIME] = "time",
};

static const struct {
  const char *name;
  uint64_t *value;
} settings[] = {
    {"offset", &script.offset},     {"size", &script.size},
    {"garbage", &script.garbage},   {"seed", &script.seed},
    {"patience", &script.patience}, {"budget", &script.budget},
    {"watch", &script.watch},       {"lockstep", &script.lockstep},
    {"together", &script.together}, {"interrupts", &script.interrupts},
    {"list", &script.list},         {"locks", &script.locks},
    {"undo", &script.undo},         {"unaligned", &script.unaligned},
};

static void add(enum op op, uint64_t cpu, uint64_t a, uint64_t b) {
  assert(script.count < MAX_STEPS && cpu < (uint64_t)cpu_count());
  script.steps[script.count++] = (struct step){op, (int)cpu, a, b};
  if ((op == OP_ALLOC || op == OP_MUST) && a >= next_id) next_id = a + 1;
}

static size_t draw_size(struct rng *rng, uint64_t mix) {
  if (mix == MIX_SMALL) return size_small(rng);
  if (mix == MIX_KERNEL) return size_mixed(rng);
  return mix == MIX_WIDE ? size_wide(rng) : mix;
}

/* The live blocks swell to `most` and ebb to none, so that slabs are made and released all the
 * time. Half of the frees are left to a CPU drawn at random. */
static void churn(uint64_t calls, uint64_t mix, uint64_t most, uint64_t seed) {
  static struct { unsigned id, cpu; } live[MAX_LIVE];
  assert(most <= MAX_LIVE);
  struct rng rng = rng_seed(seed, 0);
  bool swelling = true;
  for (unsigned count = 0; calls > 0; calls--) {
    if (count == 0 || count == most) swelling = count == 0;
    bool grow = count == 0 || (count < most && swelling == (rng_below(&rng, 4) > 0));
    unsigned cpu = rng_below(&rng, cpu_count());
    if (grow && count + 1 < calls) {
      live[count].id = next_id;
      live[count++].cpu = cpu;
      add(OP_ALLOC, cpu, next_id, draw_size(&rng, mix));
    } else if (count > 0) {
      unsigned at = rng_below(&rng, count);
      add(OP_FREE, rng_below(&rng, 2) ? cpu : live[at].cpu, live[at].id, 0);
      live[at] = live[--count];
    }
  }
}

/* CPU 0 allocates and the others free, so it lives on what they have only just given back. */
static void relay(uint64_t blocks, uint64_t size) {
  while (blocks--) {
    add(OP_ALLOC, 0, next_id, size);
    add(OP_FREE, 1 + blocks % (cpu_count() - 1), next_id - 1, 0);
  }
}

/* Every small size, and those at and next to each power of two and each midpoint between two. */
static size_t boundary_below(size_t size) {
  if (size <= 130) return size - 1;
  for (size_t power = LARGEST;; power /= 2)
    for (size_t mark = power; mark > power / 2; mark -= power / 4)
      for (size_t near = mark + 1; near >= mark - 1; near--)
        if (near < size) return near;
}

/* Largest first: nothing small that the allocator has cached is then in a large block's way. */
static void each_size_alone(uint64_t cpu) {
  for (size_t size = LARGEST; size > 0; size = boundary_below(size)) {
    add(OP_MUST, cpu, next_id, size);
    add(OP_FREE, cpu, next_id - 1, 0);
  }
}

/* Holds three blocks of every size, frees every other block, and fills the holes. */
static void all_sizes_at_once(uint64_t cpu, uint64_t largest) {
  for (int round = 0; round < 2; round++) {
    unsigned first = next_id;
    for (size_t size = largest; size > 0; size = boundary_below(size))
      for (int i = 0; i < 3; i++) add(OP_ALLOC, cpu, next_id, size);
    for (unsigned id = first; id < next_id; id += 2) add(OP_FREE, cpu, id, 0);
  }
}

static void obey(const char *name, const uint64_t *n) {
  for (unsigned op = 0; op < LENGTH(op_names); op++) {
    if (strcmp(name, op_names[op]) != 0) continue;
    add(op, n[0], n[1], n[2]);
    return;
  }
  for (unsigned i = 0; i < LENGTH(settings); i++) {
    if (strcmp(name, settings[i].name) != 0) continue;
    *settings[i].value = n[0];
    return;
  }
  if (strcmp(name, "churn") == 0)
    churn(n[0], n[1], n[2], n[3]);
  else if (strcmp(name, "relay") == 0)
    relay(n[0], n[1]);
  else if (strcmp(name, "each") == 0)
    each_size_alone(n[0]);
  else if (strcmp(name, "all") == 0)
    all_sizes_at_once(n[0], n[1]);
  else
    panic("the script has an unknown word");
}

void script_read(const char *text) {
  while (*text) {
    char name[16] = "";
    uint64_t numbers[MAX_NUMBERS] = {0};
    for (unsigned i = 0; *text >= 'a' && i + 1 < sizeof name; i++) name[i] = *text++;
    for (unsigned i = 0; *text == ':' && i < MAX_NUMBERS; i++)
      for (text++; *text >= '0' && *text <= '9'; text++) numbers[i] = numbers[i] * 10 + *text - '0';
    obey(name, numbers);
    while (*text == ' ') text++;
  }
}

void script_list(void) {
  for (const struct step *step = script.steps; step < script.steps + script.count; step++)
    printf("@@ step %s %d %llu %llu\n", op_names[step->op], step->cpu, (unsigned long long)step->a,
           (unsigned long long)step->b);
}
