/* The released header: its values, the order and types of its fields, and its functions. */
#include <quarry.h>

#define HOLDS(fact) _Static_assert(fact, #fact)
#define HAS_TYPE(value, type) HOLDS(__builtin_types_compatible_p(__typeof__(value), type))

HOLDS(QUARRY_OK == 0 && QUARRY_INVALID == 1 && QUARRY_TOO_SMALL == 2 && QUARRY_OVERLAP == 3);
HOLDS(QUARRY_TOO_MANY == 4 && QUARRY_FOREIGN == 5 && QUARRY_INTERIOR == 6 && QUARRY_NOT_LIVE == 7);
HOLDS(QUARRY_CORRUPT == 8 && QUARRY_OVERFLOW == 9 && QUARRY_WRITE_AFTER_FREE == 10);
HOLDS(QUARRY_BUSY == 11 && QUARRY_WRONG_CACHE == 12);
HOLDS(QUARRY_ZERO == 1 && QUARRY_RECLAIM == 2 && QUARRY_TRY == 4);
HOLDS(QUARRY_URGENT == 8 && QUARRY_NO_DRAIN == 16);
HOLDS(QUARRY_BYTES_TOTAL == 0 && QUARRY_BYTES_LIVE == 1 && QUARRY_BYTES_FREE == 2);
HOLDS(QUARRY_BYTES_OVERHEAD == 3 && QUARRY_BLOCKS_LIVE == 4 && QUARRY_FAILED_ALLOCS == 5);
HOLDS(QUARRY_POOL_FREE == 6 && QUARRY_POOL_LEAST_FREE == 7 && QUARRY_POOL_LARGEST == 8);
HOLDS(QUARRY_EVERY_CPU + 1 == 0 && QUARRY_EVERY_CPU > 0);

/* A field has its type, and lies at the first place for that type after the one before it. */
#define FIELD(name, field) (((struct quarry_##name *)0)->field)
#define AT(name, field) offsetof(struct quarry_##name, field)
#define FIRST(name, field, type)                                                                   \
  HAS_TYPE(FIELD(name, field), type);                                                              \
  HOLDS(AT(name, field) == 0)
#define NEXT(name, before, field, type)                                                            \
  HAS_TYPE(FIELD(name, field), type);                                                              \
  HOLDS(AT(name, field) - AT(name, before) - sizeof(__typeof__(FIELD(name, before))) <             \
        _Alignof(type))

FIRST(request, size, size_t);
NEXT(request, size, align, size_t);
NEXT(request, align, below, uintptr_t);
NEXT(request, below, flags, unsigned);
NEXT(request, flags, caller, const void *);
NEXT(request, caller, host, uintptr_t);

FIRST(site, caller, const void *);
NEXT(site, caller, cpu, unsigned);

FIRST(block, base, void *);
NEXT(block, base, size, size_t);
NEXT(block, size, allocated, struct quarry_site);
NEXT(block, allocated, freed, struct quarry_site);

FIRST(fault, why, enum quarry_status);
NEXT(fault, why, address, const void *);
NEXT(fault, address, block, struct quarry_block);

FIRST(config, cpus, unsigned);
NEXT(config, cpus, page_tag_size, size_t);
NEXT(config, page_tag_size, context, void *);
NEXT(config, context, on_fault, void (*)(void *, const struct quarry_fault *));
NEXT(config, on_fault, reclaim, bool (*)(void *, const struct quarry_request *, unsigned));
NEXT(config, reclaim, fine_classes, bool);
NEXT(config, fine_classes, granule, size_t);
NEXT(config, granule, get_pages, void *(*)(void *, size_t, size_t, const struct quarry_request *));
NEXT(config, get_pages, put_pages, void (*)(void *, void *, size_t));
NEXT(config, put_pages, reserve, size_t);
NEXT(config, reserve, low_water, size_t);
NEXT(config, low_water, on_low, void (*)(void *, const struct quarry_request *));
NEXT(config, on_low, wipe, bool);

FIRST(cache_config, name, const char *);
NEXT(cache_config, name, size, size_t);
NEXT(cache_config, size, align, size_t);
NEXT(cache_config, align, context, void *);
NEXT(cache_config, context, construct, void (*)(void *, void *));
NEXT(cache_config, construct, quiesce, void (*)(void *));
NEXT(cache_config, quiesce, destruct, void (*)(void *, void *));
NEXT(cache_config, destruct, below, uintptr_t);

HAS_TYPE(quarry_init,
         enum quarry_status(quarry_t **, void *, size_t, const struct quarry_config *));
HAS_TYPE(quarry_add_region, enum quarry_status(quarry_t *, void *, size_t));
HAS_TYPE(quarry_alloc, void *(quarry_t *, size_t));
HAS_TYPE(quarry_alloc_with, void *(quarry_t *, const struct quarry_request *));
HAS_TYPE(quarry_realloc, void *(quarry_t *, void *, const struct quarry_request *));
HAS_TYPE(quarry_free, void(quarry_t *, void *));
HAS_TYPE(quarry_split, void *(quarry_t *, void *, size_t));
HAS_TYPE(quarry_lookup, bool(quarry_t *, const void *, struct quarry_block *));
HAS_TYPE(quarry_page_tag, void *(quarry_t *, const void *));
HAS_TYPE(quarry_trim, size_t(quarry_t *));
HAS_TYPE(quarry_release, size_t(quarry_t *, size_t));
HAS_TYPE(quarry_stat, uint64_t(quarry_t *, enum quarry_metric));
HAS_TYPE(quarry_reset_least_free, void(quarry_t *));
HAS_TYPE(quarry_check, enum quarry_status(quarry_t *));
HAS_TYPE(quarry_walk, void(quarry_t *, bool (*)(void *, const struct quarry_block *), void *));
HAS_TYPE(quarry_report, void(quarry_t *, void (*)(void *, const char *), void *));
HAS_TYPE(quarry_status_name, const char *(enum quarry_status));
HAS_TYPE(quarry_fail_nth, void(quarry_t *, uint64_t));

HAS_TYPE(quarry_cache_create,
         enum quarry_status(quarry_t *, quarry_cache_t **, const struct quarry_cache_config *));
HAS_TYPE(quarry_cache_destroy, enum quarry_status(quarry_cache_t *));
HAS_TYPE(quarry_cache_alloc, void *(quarry_cache_t *));
HAS_TYPE(quarry_cache_alloc_with, void *(quarry_cache_t *, const struct quarry_request *));
HAS_TYPE(quarry_cache_free, void(quarry_cache_t *, void *));
HAS_TYPE(quarry_cache_alloc_many,
         size_t(quarry_cache_t *, void **, size_t, const struct quarry_request *));
HAS_TYPE(quarry_cache_free_many, void(quarry_cache_t *, void *const *, size_t));
HAS_TYPE(quarry_cache_trim, size_t(quarry_cache_t *));
HAS_TYPE(quarry_cache_stat, uint64_t(quarry_cache_t *, enum quarry_metric));
