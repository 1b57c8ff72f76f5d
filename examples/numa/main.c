/* One heap for each NUMA node. Here each half of the RAM is a node, and the CPUs alternate between
 * them; a real kernel reads that from ACPI's SRAT or the device tree. */
#include "kernel.h"
#include "quarry.h"

enum { NODES = 2, BLOCKS = 1000, LARGE = 1 << 20 };

static struct node {
  uintptr_t start, end;
  quarry_t *heap;
} nodes[NODES];

static unsigned local_node(void) { return kernel_cpu() % NODES; }

static void start_node(struct node *node, uintptr_t start, uintptr_t end) {
  /* Any CPU may free to this heap, so it counts the CPUs of all nodes. */
  struct quarry_config config = {.cpus = (unsigned)cpu_count(), .fine_classes = true};
  enum quarry_status status = quarry_init(&node->heap, (void *)start, end - start, &config);
  if (status != QUARRY_OK) kernel_panic(quarry_status_name(status));
  node->start = start;
  node->end = end;
}

static void *alloc_nearest(size_t size, unsigned flags) {
  const struct quarry_request request = {.size = size, .flags = flags};
  const unsigned local = local_node();
  for (unsigned distance = 0; distance < NODES; distance++) {
    void *block = quarry_alloc_with(nodes[(local + distance) % NODES].heap, &request);
    if (block) return block;
  }
  return NULL;
}

/* Remote memory is better than stopping every CPU for the last of the local. */
static void *kmalloc(size_t size) {
  void *block = alloc_nearest(size, QUARRY_NO_DRAIN);
  return block ? block : alloc_nearest(size, 0);
}

static struct node *node_of(const void *block) {
  for (struct node *node = nodes; node < nodes + NODES; node++)
    if ((uintptr_t)block >= node->start && (uintptr_t)block < node->end) return node;
  kernel_panic("the address is in no node");
}

static void kfree(void *block) {
  if (block) quarry_free(node_of(block)->heap, block);
}

static void *blocks[KERNEL_MAX_CPUS][BLOCKS];

static void wait_for_all(int *arrived) {
  __atomic_add_fetch(arrived, 1, __ATOMIC_ACQ_REL);
  while (__atomic_load_n(arrived, __ATOMIC_ACQUIRE) < cpu_count()) am_relax();
}

/* One CPU takes all RAM. Says how many blocks came from another node than its own. */
static size_t spill_over(void) {
  size_t remote = 0;
  void **list = NULL;
  for (void **block; (block = kmalloc(LARGE)); list = block) {
    *block = list;
    remote += node_of(block) != &nodes[local_node()];
  }
  while (list) {
    void **next = *list;
    kfree(list);
    list = next;
  }
  return remote;
}

/* Each CPU allocates on its own node, and frees the blocks of the next CPU, which is on another. */
static void run(void) {
  static int allocated, freed;
  const unsigned cpu = kernel_cpu();
  for (size_t i = 0; i < BLOCKS; i++) {
    blocks[cpu][i] = kmalloc(1 + i * 7 % 5000);
    assert(node_of(blocks[cpu][i]) == &nodes[local_node()]);
  }
  wait_for_all(&allocated);
  for (size_t i = 0; i < BLOCKS; i++) kfree(blocks[(cpu + 1) % cpu_count()][i]);
  wait_for_all(&freed);
  if (cpu != 0)
    for (;;) am_relax();

  const size_t remote = spill_over();
  assert(remote > (nodes[1].end - nodes[1].start) / LARGE * 9 / 10);
  for (struct node *node = nodes; node < nodes + NODES; node++) {
    assert(quarry_check(node->heap) == QUARRY_OK);
    assert(quarry_stat(node->heap, QUARRY_BLOCKS_LIVE) == 0);
  }
  printf("%d nodes got their own blocks back, and %zu MiB spilled over\n", NODES, remote);
  halt(0);
}

int main(const char *args) {
  (void)args;
  const uintptr_t start = (uintptr_t)heap.start;
  const size_t share = ((uintptr_t)heap.end - start) / NODES;
  for (size_t i = 0; i < NODES; i++)
    start_node(&nodes[i], start + i * share, start + (i + 1) * share);
  return !mpe_init(run);
}
