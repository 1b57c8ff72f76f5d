/* What the two xv6 drop-ins share. */
#ifndef QR_XV6_KMEM_H
#define QR_XV6_KMEM_H

/* On each function from kfree or kmfree down to quarry_free. They become one function, so that the
 * debug build records its caller. */
#define QR_XV6_FLAT __attribute__((flatten))

/* -DKALLOC_JUNK=0 turns off the fills that expose uninitialised use and dangling pointers. */
#ifndef KALLOC_JUNK
#define KALLOC_JUNK 1
#endif

/* The size of each page's tag: enough for a reference count. Each byte of it costs 8 of xv6-riscv's
 * 32,768 pages. */
#ifndef KALLOC_TAG_SIZE
#define KALLOC_TAG_SIZE sizeof(int)
#endif

enum { QR_XV6_NEW_JUNK = 5, QR_XV6_FREED_JUNK = 1 };

extern char end[]; /* the first address after the kernel, from the linker script */

quarry_t *kheap;

static void qr_xv6_init(void *start, void *stop) {
  static const struct quarry_config config = {
      .cpus = NCPU, .page_tag_size = KALLOC_TAG_SIZE, .fine_classes = true};
  qr_xv6_init_locks();
  if (quarry_init(&kheap, start, (uintptr_t)stop - (uintptr_t)start, &config) != QUARRY_OK)
    panic("kinit: too little memory");
}

/* Only the debug build has a use for the caller, and a request takes room on xv6's short stacks. */
static void *qr_xv6_alloc(size_t size, const void *caller) {
#if defined(QUARRY_DEBUG) && QUARRY_DEBUG
  struct quarry_request request = {.size = size, .caller = caller};
  void *block = quarry_alloc_with(kheap, &request);
#else
  (void)caller;
  void *block = quarry_alloc(kheap, size);
#endif
  if (KALLOC_JUNK && block) memset(block, QR_XV6_NEW_JUNK, size);
  return block;
}

/* The fill must come first, while the block is still the caller's. Nothing is written through a
 * bad pointer before the core names the fault. */
static QR_XV6_FLAT void qr_xv6_free(void *block) {
  struct quarry_block found;
  if (KALLOC_JUNK && quarry_lookup(kheap, block, &found) && found.base == block)
    memset(block, QR_XV6_FREED_JUNK, found.size);
  quarry_free(kheap, block);
}

/* stop is the end of physical memory, as the kernel addresses it. */
static QR_XV6_FLAT void qr_xv6_free_page(void *page, uintptr_t stop) {
  uintptr_t address = (uintptr_t)page;
  if (address % PGSIZE || address < (uintptr_t)end || address >= stop) panic("kfree");
  qr_xv6_free(page);
}

/* Up to 4 KB, a size rounds up by at most a quarter, or to a multiple of 16. */
void *kmalloc(size_t size) { return qr_xv6_alloc(size, __builtin_return_address(0)); }

/* It ignores 0, and panics at a bad pointer. */
QR_XV6_FLAT void kmfree(void *block) {
  if (block) qr_xv6_free(block);
}

/* It takes each CPU's lock in turn, and is exact when no other CPU is allocating. */
size_t kfreemem(void) { return (size_t)quarry_stat(kheap, QUARRY_BYTES_FREE); }

static void qr_xv6_write(void *context, const char *text) {
  (void)context;
  qr_xv6_print(text);
}

void kreport(void) { quarry_report(kheap, qr_xv6_write, NULL); }

#endif
