/* Stands in for every Linux header, so that `make test` can compile and lint the back end and the
 * probe without Linux's source. It only declares: nothing built with it is linked or run. */
#ifndef STAND_IN_H
#define STAND_IN_H

/* What the core meets: the kernel's types, and ordinary words that it has made macros. */
typedef _Bool bool;
enum { false, true };
typedef unsigned char uint8_t, u8;
typedef unsigned short uint16_t;
typedef unsigned uint32_t, u32, gfp_t, slab_flags_t;
typedef unsigned long long uint64_t, u64;
typedef signed char int8_t;
typedef short int16_t;
typedef int int32_t;
typedef long long int64_t;
typedef unsigned long size_t, uintptr_t;
typedef long ptrdiff_t;
#define NULL ((void *)0)
#define offsetof __builtin_offsetof
#define SIZE_MAX (~0ul)
#define ULONG_MAX (~0ul)
#define U8_MAX ((uint8_t)-1)
#define U16_MAX ((uint16_t)-1)
#define U32_MAX (~0u)
#define U64_MAX (~0ull)

#define inline inline __attribute__((__gnu_inline__, __unused__))
#define noinline __attribute__((__noinline__))
#define fallthrough __attribute__((__fallthrough__))
#define current get_current()
#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)
#define max(a, b) ((a) > (b) ? (a) : (b))
#define min(a, b) ((a) < (b) ? (a) : (b))
#define abs(a) is_a_macro_in_linux
#define swap(a, b) is_a_macro_in_linux
#define clamp(a, b, c) is_a_macro_in_linux
#define barrier() is_a_macro_in_linux

/* The compiler, and the build. Every option is on, so that all of the code is seen. */
#define __always_inline inline __attribute__((__always_inline__))
#define __flatten __attribute__((__flatten__))
#define __noreturn __attribute__((__noreturn__))
#define __init
#define __read_mostly
#define __user
#define _RET_IP_ ((unsigned long)__builtin_return_address(0))
#define EXPORT_SYMBOL(name) extern __typeof__(name) name
#define core_initcall(function) int (*const initcall_##function)(void) = function
#define fs_initcall core_initcall
#define late_initcall core_initcall
#define KERNEL_VERSION(major, minor, patch) ((major) << 16 | (minor) << 8 | (patch))
#define LINUX_VERSION_CODE KERNEL_VERSION(6, 12, 1)
#define CONFIG_DEBUG_FS 1
#define CONFIG_PRINTK 1
#define CONFIG_QUARRY 1
#define CONFIG_SLUB_DEBUG 1
#define SLAB_SUPPORTS_SYSFS 1
#define IS_ENABLED(option) is_enabled(#option)
bool is_enabled(const char *);
#define OPTIMIZER_HIDE_VAR(name) __asm__("" : "+r"(name))
#define READ_ONCE(place) __atomic_load_n(&(place), __ATOMIC_RELAXED)
#define WRITE_ONCE(place, value) __atomic_store_n(&(place), value, __ATOMIC_RELAXED)
#define smp_load_acquire(address) __atomic_load_n(address, __ATOMIC_ACQUIRE)
#define smp_store_release(address, value) __atomic_store_n(address, value, __ATOMIC_RELEASE)
#define DEFINE_STATIC_KEY_FALSE(name) bool name
#define DECLARE_PER_CPU(type, name) extern type name
#define DEFINE_PER_CPU(type, name) type name
#define raw_cpu_add(name, value) ((name) += (value))
#define raw_cpu_read(name) (name)
#define DEFINE_PER_CPU_ALIGNED(type, name) type name
#define DEFINE_PER_CPU_READ_MOSTLY(type, name) type name
#define ARRAY_SIZE(array) (int)(sizeof(array) / sizeof *(array))
#define DIV_ROUND_UP(value, by) (((value) + (by)-1) / (by))
#define ALIGN(value, to) (DIV_ROUND_UP(value, to) * (to))
#define IS_ALIGNED(value, to) ((value) % (to) == 0)
#define DIV_ROUND_CLOSEST_ULL(value, by) (((value) + (by) / 2) / (by))

/* Numbers, whose values do not matter here. */
enum { EBUSY = 1, EINVAL, EIO, ENOMEM, NSEC_PER_USEC, NUMA_NO_NODE, FULL, HZ, NR_CPUS, NOTIFY_OK };
enum { DEFAULT_SEEKS = 1, ITER_DEST, L1_CACHE_BYTES, X86_FEATURE_CX16, NR_FREE_PAGES };
enum { KMALLOC_NORMAL, KMALLOC_SHIFT_HIGH = 13, PAGE_SHIFT = 12, BITS_PER_LONG = 64 };
enum { __GFP_ACCOUNT = 1, __GFP_ZERO = 2, __GFP_NOWARN = 4, __GFP_NOFAIL = 8, __GFP_COMP = 16 };
enum { __GFP_NOMEMALLOC = 32, __GFP_RECLAIM = 64, __GFP_RECLAIMABLE = 128, GFP_KERNEL = 256 };
enum { GFP_DMA = 512, GFP_DMA32 = 1024, GFP_ATOMIC = 2048, GFP_NOWAIT = 4096, __GFP_BITS_MASK };
enum { GFP_RECLAIM_MASK = 1, __GFP_HARDWALL, GFP_SLAB_BUG_MASK, KMALLOC_NOT_NORMAL_BITS };
enum { SLAB_PANIC = 1, SLAB_CACHE_DMA = 2, SLAB_CACHE_DMA32 = 4, SLAB_TYPESAFE_BY_RCU = 8 };
enum { SLAB_RECLAIM_ACCOUNT = 16, SLAB_DEBUG_OBJECTS = 32, SLAB_HWCACHE_ALIGN, SLAB_NO_MERGE };
enum node_stat_item { NR_SLAB_UNRECLAIMABLE_B, NR_SLAB_RECLAIMABLE_B };
#define PAGE_SIZE 4096ul
#define ARCH_KMALLOC_MINALIGN 8ul
#define SHRINK_STOP (~0ul)
extern const unsigned long PAGE_OFFSET, MAX_DMA_ADDRESS, MAX_DMA_PFN, MAX_DMA32_PFN;
extern const unsigned long KMALLOC_MAX_SIZE, KMALLOC_MAX_CACHE_SIZE;

/* CPUs. */
struct task_struct {
  struct reclaim_state {
    unsigned long reclaimed_slab;
  } * reclaim_state;
} * get_current(void);
struct pcpu_hot {
  struct task_struct *current_task;
};
struct cpumask {
  unsigned long bits[1];
};
struct cpuinfo_x86 {
  int x86_cache_alignment;
};
extern unsigned nr_cpu_ids;
extern enum system_states { SYSTEM_RUNNING } system_state;
unsigned smp_processor_id(void), raw_smp_processor_id(void), num_online_cpus(void);
unsigned long mask_interrupts(void);
#define local_irq_save(state) ((state) = mask_interrupts())
bool irqs_disabled_flags(unsigned long), cpu_online(unsigned);
void local_irq_restore(unsigned long), local_irq_enable(void), cpu_relax(void);
void set_cpu_cap(struct cpuinfo_x86 *, int);

/* Locks. */
typedef struct {
  struct {
    int val;
  } raw_lock;
} raw_spinlock_t;
typedef int atomic_t;
int atomic_read(const atomic_t *);
void atomic_inc(atomic_t *), atomic_dec(atomic_t *);
void atomic_cmpxchg(int *, int, int), atomic_set(int *, int);
extern struct mutex { long owner; } slab_mutex;
void mutex_init(struct mutex *), mutex_lock(struct mutex *), mutex_unlock(struct mutex *);
void rcu_read_lock(void), rcu_read_unlock(void), synchronize_rcu(void), rcu_barrier(void);
unsigned long get_state_synchronize_rcu(void);
bool poll_state_synchronize_rcu(unsigned long), mutex_trylock(struct mutex *);

/* Time, and work for later. */
extern unsigned long jiffies;
u64 ktime_get_ns(void), get_cpu_idle_time_us(unsigned, u64 *), round_jiffies_relative(int);
struct timer_list {
  unsigned long expires;
};
void timer_setup(struct timer_list *, void (*)(struct timer_list *), unsigned);
void mod_timer(struct timer_list *, unsigned long);
struct work_struct {
  void (*function)(struct work_struct *);
};
struct irq_work {
  void (*function)(struct irq_work *);
};
#define DECLARE_WORK(name, function) struct work_struct name = {function}
#define DECLARE_DELAYED_WORK DECLARE_WORK
#define DEFINE_IRQ_WORK(name, function) struct irq_work name = {function}
void irq_work_queue(struct irq_work *), cond_resched(void), ssleep(unsigned);
void schedule_timeout_uninterruptible(long), flush_work(struct work_struct *);
extern struct workqueue_struct *system_unbound_wq;
void queue_work(struct workqueue_struct *, struct work_struct *);
void queue_delayed_work(struct workqueue_struct *, struct work_struct *, unsigned long);

/* Messages, files and bytes. */
__noreturn void panic(const char *, ...);
void pr_err(const char *, ...), WARN(bool, const char *, ...);
bool WARN_ON(bool), is_power_of_2(unsigned long);
typedef long ssize_t, loff_t;
struct file;
struct seq_file;
struct proc_dir_entry *proc_mkdir(const char *, struct proc_dir_entry *);
void proc_create_single(const char *, int, struct proc_dir_entry *,
                        int (*)(struct seq_file *, void *));
void seq_puts(struct seq_file *, const char *), seq_printf(struct seq_file *, const char *, ...);
void *memset(void *, int, size_t), *memchr_inv(const void *, int, size_t);
struct kvec {
  void *iov_base;
  size_t iov_len;
};
struct iov_iter {
  size_t count;
};
void iov_iter_kvec(struct iov_iter *, int, struct kvec *, size_t, size_t);

/* Pages. */
#define offset_in_page(address) ((uintptr_t)(address) % PAGE_SIZE)
#define PAGE_ALIGNED(address) (offset_in_page(address) == 0)
#define PFN_PHYS(number) ((number) << PAGE_SHIFT)
typedef struct nodemask nodemask_t;
struct page {
  unsigned page_type;
};
struct pglist_data {
  struct zone *node_zones;
} * first_online_pgdat(void), *page_pgdat(struct page *);
extern void *high_memory;
extern gfp_t gfp_allowed_mask;
struct page *virt_to_page(const void *), *virt_to_head_page(const void *), *pfn_to_page(size_t);
struct page *alloc_pages(gfp_t, unsigned), *alloc_pages_node(int, gfp_t, unsigned);
struct page *compound_head(struct page *);
struct folio *page_folio(struct page *);
void *page_address(struct page *), *__va(size_t), *vzalloc(size_t), vfree(const void *);
unsigned long __get_free_page(gfp_t), page_private(struct page *), page_to_pfn(struct page *);
void free_page(unsigned long), __free_pages(struct page *, unsigned), put_page(struct page *);
void __SetPageSlab(struct page *), __ClearPageSlab(struct page *), __SetPageHead(struct page *);
void __folio_set_slab(struct folio *), __folio_clear_slab(struct folio *);
void folio_set_order(struct folio *, unsigned), set_compound_head(struct page *, struct page *);
void set_page_private(struct page *, unsigned long);
bool PageSlab(struct page *), PageHead(struct page *);
size_t page_size(struct page *), compound_nr(struct page *);
size_t zone_page_state_snapshot(struct zone *, int);
size_t copy_page_to_iter(struct page *, size_t, size_t, struct iov_iter *);
unsigned get_order(size_t), compound_order(struct page *);
void mod_node_page_state(struct pglist_data *, enum node_stat_item, long), might_alloc(gfp_t);

/* Reclaim. */
struct shrink_control;
struct shrinker {
  unsigned long (*count_objects)(struct shrinker *, struct shrink_control *);
  unsigned long (*scan_objects)(struct shrinker *, struct shrink_control *);
  long batch, seeks;
} * shrinker_alloc(unsigned, const char *);
struct notifier_block {
  int (*notifier_call)(struct notifier_block *, unsigned long, void *);
};
int register_shrinker(struct shrinker *, const char *);
int register_oom_notifier(struct notifier_block *);
void shrinker_register(struct shrinker *), mm_account_reclaimed_pages(size_t);

/* The slab layer, as its callers see it. */
#define ZERO_SIZE_PTR ((void *)16)
#define ZERO_OR_NULL_PTR(block) ((uintptr_t)(block) <= 16)
struct list_lru;
void *kmalloc(size_t, gfp_t), *kzalloc(size_t, gfp_t), *krealloc(const void *, size_t, gfp_t);
void kfree(const void *), kfree_sensitive(const void *), kfree_bulk(size_t, void **);
size_t ksize(const void *), kmalloc_size_roundup(size_t);
struct kmem_cache *kmem_cache_create(const char *, unsigned, unsigned, unsigned, void (*)(void *));
void kmem_cache_destroy(struct kmem_cache *), kmem_cache_free(struct kmem_cache *, void *);
void *kmem_cache_alloc(struct kmem_cache *, gfp_t);
int kmem_cache_alloc_bulk(struct kmem_cache *, gfp_t, size_t, void **);
void kmem_cache_free_bulk(struct kmem_cache *, size_t, void **);
int kmem_cache_shrink(struct kmem_cache *);
unsigned kmem_cache_size(struct kmem_cache *);

/* As an allocator sees it. */
extern int slab_state;
extern struct kmem_cache {
  const char *name;
  unsigned long min_partial;
  unsigned object_size, size, inuse, align, flags, allocflags;
  void (*ctor)(void *);
  struct kmem_cache *list;
  void *node[1];
} * kmem_cache, *slab_caches, *kmalloc_caches[1][KMALLOC_SHIFT_HIGH + 1];
struct kmem_cache_args {
  unsigned align;
  void (*ctor)(void *);
};
struct kmem_obj_info {
  void *kp_ptr;
  struct slab *kp_slab;
};
struct slabinfo {
  unsigned long active_objs, num_objs, active_slabs, num_slabs, objects_per_slab, cache_order;
};
void list_add(void *, void *), list_del_init(void *);
#define list_for_each_entry(at, head, link) for (at = *(head); at; at = at->link)
void create_boot_cache(struct kmem_cache *, const char *, unsigned, unsigned, unsigned, unsigned);
#define create_kmalloc_caches(...) setup_kmalloc_cache_index_table() /* 6.1's has an argument */
void setup_kmalloc_cache_index_table(void), kmem_cache_init(void);
void slab_kmem_cache_release(struct kmem_cache *);
struct kmem_cache *kmalloc_slab(size_t, void *, gfp_t, unsigned long);
gfp_t kmalloc_fix_flags(gfp_t);
bool want_init_on_alloc(gfp_t), want_init_on_free(void);
bool slab_want_init_on_alloc(gfp_t, struct kmem_cache *);

/* Those who want to hear of its calls. */
bool should_failslab(struct kmem_cache *, gfp_t);
void kmemleak_alloc(const void *, ...), kmemleak_alloc_recursive(const void *, ...);
void kmemleak_free(const void *), kmemleak_free_recursive(const void *, slab_flags_t);
void debug_check_no_locks_freed(const void *, size_t);
void debug_check_no_obj_freed(const void *, size_t);
void trace_kmalloc(unsigned long, ...), trace_kmem_cache_alloc(unsigned long, ...);
void trace_kfree(unsigned long, ...), trace_kmem_cache_free(unsigned long, ...);

#endif
