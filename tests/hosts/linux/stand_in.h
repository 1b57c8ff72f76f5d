/* Stands in for every Linux header, so that `make test` can compile and lint the back end and the
 * probe without Linux's source. It only declares: nothing built with it is linked or run. */
#ifndef STAND_IN_H
#define STAND_IN_H

/* What the core meets: the kernel's types, and ordinary words that it has made macros. */
typedef _Bool bool;
enum { false, true };
typedef unsigned char uint8_t;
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
#define min(a, b) is_a_macro_in_linux
#define abs(a) is_a_macro_in_linux
#define swap(a, b) is_a_macro_in_linux
#define clamp(a, b, c) is_a_macro_in_linux
#define barrier() is_a_macro_in_linux

/* The compiler, and the build. */
#define __always_inline inline __attribute__((__always_inline__))
#define __flatten __attribute__((__flatten__))
#define __noreturn __attribute__((__noreturn__))
#define __init
#define __ro_after_init
#define EXPORT_SYMBOL(name) extern __typeof__(name) name
#define core_initcall(function) int (*const initcall_##function)(void) = function
#define fs_initcall core_initcall
#define late_initcall core_initcall
#define CONFIG_PRINTK 1
#define CONFIG_QUARRY 1
#define CONFIG_ZONE_DMA 1
#define IS_ENABLED(option) option
#define OPTIMIZER_HIDE_VAR(name) __asm__("" : "+r"(name))
#define container_of(part, type, field) ((type *)((char *)(part)-offsetof(type, field)))
#define ARRAY_SIZE(array) (int)(sizeof(array) / sizeof *(array))
#define ALIGN(value, to) (((value) + (to)-1) / (to) * (to))
#define IS_ALIGNED(value, to) ((value) % (to) == 0)
#define DIV_ROUND_CLOSEST_ULL(value, by) (((value) + (by) / 2) / (by))

/* Numbers, whose values do not matter here. */
enum { EBUSY = 1, EINVAL, ENOMEM, NSEC_PER_USEC, NUMA_NO_NODE, NR_KMALLOC_TYPES, UP, FULL };
enum { __GFP_DMA = 1, __GFP_ZERO = 2, __GFP_NOWARN = 4, __GFP_NOFAIL = 8, __GFP_COMP = 16 };
enum { __GFP_NOMEMALLOC = 32, __GFP_DIRECT_RECLAIM = 64, GFP_DMA = 128, GFP_KERNEL = 256 };
enum { GFP_ATOMIC = 1, GFP_NOWAIT, GFP_RECLAIM_MASK, GFP_CONSTRAINT_MASK, GFP_SLAB_BUG_MASK };
enum { SLAB_PANIC = 1, SLAB_CACHE_DMA = 2, SLAB_CACHE_DMA32 = 4, SLAB_TYPESAFE_BY_RCU = 8 };
enum { PAGE_SHIFT = 12, NR_SLAB_UNRECLAIMABLE_B };
#define PAGE_SIZE 4096ul
#define PAGE_MASK -PAGE_SIZE
#define ARCH_KMALLOC_MINALIGN 8ul
#define SHRINK_STOP (~0ul)
extern const unsigned long PAGE_OFFSET, MAX_DMA_ADDRESS, KMALLOC_MAX_SIZE, KMALLOC_MAX_CACHE_SIZE;

/* CPUs, time, locks and messages. */
struct task_struct {
  struct reclaim_state {
    unsigned long reclaimed_slab;
  } * reclaim_state;
} * get_current(void);
extern unsigned nr_cpu_ids;
unsigned smp_processor_id(void), raw_smp_processor_id(void);
unsigned long mask_interrupts(void), get_state_synchronize_rcu(void);
#define local_irq_save(state) ((state) = mask_interrupts())
void local_irq_restore(unsigned long), cpu_relax(void);
void rcu_read_lock(void), rcu_read_unlock(void), synchronize_rcu(void), rcu_barrier(void);
bool poll_state_synchronize_rcu(unsigned long), is_power_of_2(unsigned long), WARN_ON(bool);
u64 ktime_get_ns(void), get_cpu_idle_time_us(unsigned, u64 *);
extern struct mutex slab_mutex;
void mutex_lock(struct mutex *), mutex_unlock(struct mutex *);
struct work_struct {
  void (*function)(struct work_struct *);
};
#define DECLARE_WORK(name, function) struct work_struct name = {function}
void schedule_work(struct work_struct *);
__noreturn void panic(const char *, ...);
void pr_err(const char *, ...), WARN(bool, const char *, ...);
void *memset(void *, int, size_t), *memchr_inv(const void *, int, size_t);

/* /proc */
struct seq_file;
struct proc_dir_entry *proc_mkdir(const char *, struct proc_dir_entry *);
void proc_create_single(const char *, int, struct proc_dir_entry *,
                        int (*)(struct seq_file *, void *));
void seq_puts(struct seq_file *, const char *), seq_printf(struct seq_file *, const char *, ...);

/* Pages. */
#define offset_in_page(address) ((uintptr_t)(address) % PAGE_SIZE)
#define PAGE_ALIGNED(address) (offset_in_page(address) == 0)
extern void *high_memory;
extern gfp_t gfp_allowed_mask;
struct page *virt_to_page(const void *), *virt_to_head_page(const void *);
struct page *alloc_pages_node(int, gfp_t, unsigned);
void *alloc_pages_exact(size_t, gfp_t), *page_address(struct page *), *page_pgdat(struct page *);
void free_pages_exact(void *, size_t), __free_pages(struct page *, unsigned);
void __SetPageSlab(struct page *), __ClearPageSlab(struct page *);
bool PageSlab(struct page *), PageHead(struct page *);
size_t page_size(struct page *);
unsigned get_order(size_t), compound_order(struct page *);
void mod_node_page_state(void *, int, long), might_alloc(gfp_t);
void *vzalloc(size_t), vfree(void *);
struct shrink_control {
  unsigned long nr_scanned;
};
struct shrinker {
  unsigned long (*count_objects)(struct shrinker *, struct shrink_control *);
  unsigned long (*scan_objects)(struct shrinker *, struct shrink_control *);
  long batch;
};
int register_shrinker(struct shrinker *, const char *);

/* The slab layer. */
#define ZERO_SIZE_PTR ((void *)16)
#define ZERO_OR_NULL_PTR(block) ((uintptr_t)(block) <= 16)
extern int slab_state;
extern struct kmem_cache {
  const char *name;
  unsigned object_size, size, align, flags;
  int refcount;
  void (*ctor)(void *);
  struct kmem_cache *list;
} * kmem_cache, *slab_caches;
struct kmem_obj_info {
  void *kp_ptr;
  struct slab *kp_slab;
};
struct list_lru;
void list_add(void *, void *);
#define list_for_each_entry(at, head, link) for (at = *(head); at; at = at->link)
bool want_init_on_alloc(gfp_t), want_init_on_free(void);
bool slab_want_init_on_alloc(gfp_t, struct kmem_cache *);
bool slab_want_init_on_free(struct kmem_cache *);
gfp_t kmalloc_fix_flags(gfp_t);
void *kmalloc(size_t, gfp_t), *kzalloc(size_t, gfp_t), *krealloc(const void *, size_t, gfp_t);
void kfree(const void *), kfree_sensitive(const void *), kfree_bulk(size_t, void **);
size_t ksize(const void *), kmalloc_size_roundup(size_t);
struct kmem_cache *kmem_cache_create(const char *, unsigned, unsigned, unsigned, void (*)(void *));
void kmem_cache_destroy(struct kmem_cache *), kmem_cache_free(struct kmem_cache *, void *);
void *kmem_cache_alloc(struct kmem_cache *, gfp_t);
int kmem_cache_alloc_bulk(struct kmem_cache *, gfp_t, size_t, void **);
void kmem_cache_free_bulk(struct kmem_cache *, size_t, void **);
int kmem_cache_shrink(struct kmem_cache *);

#endif
