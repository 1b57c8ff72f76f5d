/* Memory is the array `end`. The x86 kernel sees it at an offset from its physical address. */
#define RAM_SIZE (128 << 20)
#ifdef __i386__
#define PHYSTOP RAM_SIZE
#define P2V(address) ((void *)(end + (address)))
#else
#define PHYSTOP ((uint64)end + RAM_SIZE)
#endif
