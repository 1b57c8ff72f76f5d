/* As much of Linux as an allocator needs in a process: one CPU, spinlocks, and pages. A process's
 * %gs is 0, so a per-CPU variable is at its plain address. */
#include <linux/version.h>
#include <linux/vmalloc.h>

#include "../internal.h"
#include "../slab.h"
#include "probe.h"

void *process_memory(size_t size); /* main.c */
int run_machine(void);

/* ---- The CPU ---- */

static struct task_struct task;

#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 12, 0)
DEFINE_PER_CPU_ALIGNED(struct pcpu_hot, pcpu_hot) = {.current_task = &task};
__asm__(".globl const_pcpu_hot\n const_pcpu_hot = pcpu_hot"); /* as Linux's linker script has it */
#else
DEFINE_PER_CPU(struct task_struct *, current_task) = &task;
DEFINE_PER_CPU_READ_MOSTLY(int, cpu_number);
DEFINE_PER_CPU(int, __preempt_count);
#endif
DEFINE_PER_CPU_READ_MOSTLY(unsigned long, this_cpu_off);
unsigned long __per_cpu_offset[NR_CPUS];

enum system_states system_state = SYSTEM_RUNNING;
unsigned nr_cpu_ids = 1;
struct cpumask __cpu_possible_mask = {{1}};
struct cpumask __cpu_present_mask = {{1}};
struct cpumask __cpu_online_mask = {{1}};
struct cpuinfo_x86 boot_cpu_data = {.x86_cache_alignment = L1_CACHE_BYTES};

/* Nobody else holds a lock, but taking one costs its atomic instruction. */
void _raw_spin_lock_irq(raw_spinlock_t *lock) { atomic_cmpxchg(&lock->raw_lock.val, 0, 1); }

unsigned long _raw_spin_lock_irqsave(raw_spinlock_t *lock) {
  _raw_spin_lock_irq(lock);
  return 0;
}

void _raw_spin_unlock_irqrestore(raw_spinlock_t *lock, unsigned long state) {
  atomic_set(&lock->raw_lock.val, 0);
}

/* ---- Memory. A freed page is used again only at its own order. ---- */

enum { PAGES = (64 << 20) / PAGE_SIZE };

unsigned long page_offset_base, vmemmap_base, phys_base;
void *high_memory;
struct pglist_data contig_page_data;
gfp_t gfp_allowed_mask = __GFP_BITS_MASK;
DEFINE_STATIC_KEY_FALSE(init_on_alloc);
DEFINE_STATIC_KEY_FALSE(init_on_free);

static void *free_lists[BITS_PER_LONG];

/* A compound page. */
static struct page *next_pages(unsigned order) {
  static unsigned long used;
  void *freed = free_lists[order];
  if (freed) {
    free_lists[order] = *(void **)freed;
    return virt_to_page(freed);
  }
  unsigned long first = ALIGN(used, 1ul << order);
  used = first + (1ul << order);
  if (used > PAGES) return NULL;
  struct page *head = pfn_to_page(first);
  head->page_type = ~0u;
  if (order) __SetPageHead(head);
  for (int i = 1; i < 1 << order; i++) set_compound_head(head + i, head);
  return head;
}

static void *per_cpu_memory(size_t size) { return page_address(next_pages(get_order(size))); }

#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 12, 0)
struct page *__alloc_pages_noprof(gfp_t gfp, unsigned order, int node, nodemask_t *nodes) {
  struct page *head = next_pages(order);
  if (head && order) folio_set_order(page_folio(head), order);
  return head;
}

void *pcpu_alloc_noprof(size_t size, size_t align, bool reserved, gfp_t gfp) {
  return per_cpu_memory(size);
}

void *vzalloc_noprof(unsigned long size) { return process_memory(size); }
#else
struct page *__alloc_pages(gfp_t gfp, unsigned order, int node, nodemask_t *nodes) {
  struct page *head = next_pages(order);
  if (head && order) set_compound_order(head, order);
  return head;
}

void *__alloc_percpu(size_t size, size_t align) { return per_cpu_memory(size); }
void *vzalloc(unsigned long size) { return process_memory(size); }
#endif

void __free_pages(struct page *page, unsigned order) {
  push_block(&free_lists[order], page_address(page));
}

void vfree(const void *block) {}
const char *kstrdup_const(const char *text, gfp_t gfp) { return text; }

int run_machine(void) {
  page_offset_base = (uintptr_t)process_memory(PAGES * PAGE_SIZE);
  vmemmap_base = (uintptr_t)process_memory(PAGES * sizeof(struct page));
  high_memory = __va(PAGES * PAGE_SIZE);
  set_cpu_cap(&boot_cpu_data, X86_FEATURE_CX16);
  kmem_cache_init();
  return probe_pairs(NULL, NULL);
}
