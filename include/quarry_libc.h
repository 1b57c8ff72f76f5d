/* The C library's rules on a Quarry heap, for kernels whose heap interface expects them.
 *
 * Every block is aligned to at least 16, size 0 gives a block of its own, and quarry_free frees.
 * Each call may be made wherever quarry_alloc may. Names that start with qr_ or QR_ are private. */
#ifndef QUARRY_LIBC_H
#define QUARRY_LIBC_H

#include "quarry.h"

/* A drop-in that wraps these calls in its host's malloc defines QR_LIBC_WRAPPED. The debug build
 * then records the wrapper's caller, and not the wrapper. */
#if defined(QR_LIBC_WRAPPED) && defined(QUARRY_DEBUG) && QUARRY_DEBUG
#define QR_LIBC_INLINE static inline __attribute__((__always_inline__))
#define QR_LIBC_CALLER __builtin_return_address(0)
#else
#define QR_LIBC_INLINE static inline
#define QR_LIBC_CALLER NULL
#endif

enum { QR_LIBC_ALIGN = 16, QR_LIBC_PAGE = 4096 };

QR_LIBC_INLINE void *qr_libc_alloc(quarry_t *heap, size_t size, size_t align, unsigned flags) {
  const struct quarry_request request = {size ? size : 1, align, 0, flags, QR_LIBC_CALLER, 0};
  return quarry_alloc_with(heap, &request);
}

QR_LIBC_INLINE void *qr_libc_resize(quarry_t *heap, void *block, size_t size) {
  const struct quarry_request request = {size, QR_LIBC_ALIGN, 0, 0, QR_LIBC_CALLER, 0};
  return quarry_realloc(heap, block, &request);
}

/* NULL only if nothing fits. Costs as quarry_alloc. */
QR_LIBC_INLINE void *quarry_libc_malloc(quarry_t *heap, size_t size) {
  /* A small size is aligned, not rounded up, so that the debug build still sees its true end. */
  const void *caller = QR_LIBC_CALLER;
  if (size < QR_LIBC_ALIGN || caller) return qr_libc_alloc(heap, size, QR_LIBC_ALIGN, 0);
  return quarry_alloc(heap, size);
}

/* Zeroed. Also NULL if the product overflows. */
QR_LIBC_INLINE void *quarry_libc_calloc(quarry_t *heap, size_t count, size_t size) {
  size_t bytes;
  if (__builtin_mul_overflow(count, size, &bytes)) return NULL;
  return qr_libc_alloc(heap, bytes, QR_LIBC_ALIGN, QUARRY_ZERO);
}

/* Also NULL unless align is 0 or a power of two. The size need not be a multiple of it. */
QR_LIBC_INLINE void *quarry_libc_memalign(quarry_t *heap, size_t align, size_t size) {
  if (align & (align - 1)) return NULL;
  return qr_libc_alloc(heap, size, align > QR_LIBC_ALIGN ? align : (size_t)QR_LIBC_ALIGN, 0);
}

/* The bytes that may be written: at least those asked for. 0 for NULL, and for any other address
 * that is not the start of a live block. */
QR_LIBC_INLINE size_t quarry_libc_usable_size(quarry_t *heap, const void *block) {
  struct quarry_block found;
  return block && quarry_lookup(heap, block, &found) && found.base == block ? found.size : 0;
}

/* quarry_realloc keeps a small block in its class, and leaves a larger one at least a page. This
 * moves the first size bytes to a block smaller than the old one, or does nothing and says NULL. */
QR_LIBC_INLINE void *qr_libc_move_down(quarry_t *heap, void *block, size_t size) {
  unsigned char *moved = (unsigned char *)quarry_libc_malloc(heap, size);
  if (!moved) return NULL;
  for (size_t i = 0; i < size; i++) moved[i] = ((const unsigned char *)block)[i];
  quarry_free(heap, block);
  return moved;
}

QR_LIBC_INLINE void *qr_libc_shrink(quarry_t *heap, void *block, size_t usable, size_t size) {
  void *shrunk = NULL;
  if (size <= usable / 2 && size < QR_LIBC_PAGE && usable > QR_LIBC_ALIGN)
    shrunk = qr_libc_move_down(heap, block, size);
  if (!shrunk) shrunk = qr_libc_resize(heap, block, size);
  /* A power of two must be aligned to itself, so it may need a move. One byte more does not. */
  if (!shrunk && !(size & (size - 1))) shrunk = qr_libc_resize(heap, block, size + 1);
  return shrunk ? shrunk : block;
}

/* A NULL block allocates. Otherwise size 0 frees, and returns NULL. On any other NULL the old block
 * is live and intact. Shrinking never fails, and gives the rest back when it is half or more of
 * the usable size, unless the heap has no smaller block. A bad block is a fault. */
QR_LIBC_INLINE void *quarry_libc_realloc(quarry_t *heap, void *block, size_t size) {
  if (!block) return quarry_libc_malloc(heap, size);
  if (!size) {
    quarry_free(heap, block);
    return NULL;
  }
  const size_t usable = quarry_libc_usable_size(heap, block);
  if (size > usable) return qr_libc_resize(heap, block, size);
  return size == usable ? block : qr_libc_shrink(heap, block, usable, size);
}

#endif
