/* The numbers that trade speed against memory or latency, each with its reason. Where the code
 * depends on a bound, a static assertion there says so. "This part" is one over a divisor. */
#ifndef QR_TUNING_H
#define QR_TUNING_H

/* ---- How deep a magazine is: see cpu/depth.h ---- */
enum {
  /* A magazine that has just been drained, or never used, starts by moving single blocks. */
  QR_LEAST_DEPTH = 2,
  /* Deeper stacks gain nothing: they no longer fit in the processor's caches. */
  QR_MOST_DEPTH = 1024,
  /* From here the locks and the search cost next to nothing for each block. */
  QR_MOST_BATCH = 256,
  /* Blocks in an outbox serve nobody, so it stays short. */
  QR_MOST_OUTBOX = 64,

  /* A stack may hold this part of its CPU's share of the free memory. There are many classes with
   * slabs, and their parked blocks also pin pages, so they get less than pages and runs do. */
  QR_BLOCK_DIVISOR = 64,
  QR_RUN_DIVISOR = 8,
  /* A share counts up to 16 MiB, which caps a stack at 256 KB, or 2 MiB of pages. */
  QR_AMPLE_PAGES = 4096,
  /* A heap that borrows counts this part of its pieces as free, and each CPU earns one page more
   * with this many misses. With more of either, it would hold over 1.3 times what it needs. */
  QR_LENT_DIVISOR = 2,
  QR_MISSES_FOR_A_PAGE = 2,
  /* A miss also adds this part of what has been earned, so some 900 reach the full share. */
  QR_CREDIT_DIVISOR = 256,

  /* A pop prefetches the block that is this many entries further down the stack. */
  QR_PREFETCH_DISTANCE = 4,
  /* The bulk calls let interrupts in after this many objects. */
  QR_BULK_SLICE = 64,
};

/* ---- The rooms that magazines lie in: see cpu/room.h ---- */
enum {
  /* The smallest room is for a stack of so many entries. Less would be mostly header. */
  QR_LEAST_CAPACITY = 8,
  /* Their arenas never serve a request. With a larger part of the heap, pages could not fill 99% of
     it. */
  QR_ROOM_DIVISOR = 256,
  /* A CPU's quota: enough for shallow stacks of every class, and enough for the deepest. */
  QR_LEAST_QUOTA = 16 << 10,
  QR_MOST_QUOTA = 1 << 20,
  /* So much is not divided among the CPUs, since often only one or two of them are busy. */
  QR_COMMON_QUOTA = 256 << 10,
  /* A region gives at most this part of itself, and nothing of its first 16 KB. The first region
   * of a heap that borrows gives more, since blocks can go elsewhere. */
  QR_REGION_ROOM_DIVISOR = 64,
  QR_BORROWER_ROOM_DIVISOR = 4,
  QR_REGION_WITHOUT_ROOMS = 16 << 10,
  /* Less than this is not worth an arena's header. */
  QR_LEAST_ROOM_ARENA = 1 << 10,
  /* Rooms are borrowed in pieces that hold a few of the deepest magazines, and that any host has.
   */
  QR_LEAST_ROOM_PIECE = 64 << 10,
  QR_MOST_ROOM_PIECE = 1 << 20,
  /* A magazine is stale once its CPU has missed so often in others. Evicting any sooner would make
   * the magazines of a large working set push each other out all the time. */
  QR_STALE_MISSES = 4096,
  /* A vain search for a room costs a third of a miss. After one, a CPU lets so many go by. */
  QR_MISSES_TO_WAIT = 8,
};

/* ---- Slabs: see slab/carve.h and cpu/stock.h ---- */
enum {
  /* The longest slab, but for one of a single large object. A byte has a bit for each page. */
  QR_SLAB_PAGES = 8,
  /* Runs of up to this many pages have classes, and so magazines. Kernel stacks and jumbo frames
   * are no longer, and each further class costs every CPU a line. */
  QR_SHORT_PAGES = 8,
  /* A slab should lose at most this part of its pages behind its last block. */
  QR_WASTE_DIVISOR = 8,
  /* A new slab takes at most this part of its CPU's share, so that the last pages go round. */
  QR_SLAB_DIVISOR = 16,
  /* A piece cannot go back in part, so a slab outgrows the granule only until it has this
   * many blocks. Few of them are then pinned by a rare survivor. */
  QR_BLOCKS_IN_A_PIECE = 16,
  /* Smaller blocks have so many marks that the header would fill an arena. It stays in the slab. */
  QR_LEAST_STRIDE_FOR_A_RECORD = 32,

  /* A CPU keeps a slab of a class for each MiB of its share of the free memory, up to 8. */
  QR_PAGES_FOR_A_KEPT_SLAB = 256,
  QR_MOST_KEPT = 8,
};

/* ---- Object caches: see api/caches.h ---- */
enum {
  /* A new arena for caches has space for this part of as many as there are, up to a limit. Caches
   * last long, and if each had an arena of its own, they would break up the heap's long runs. */
  QR_CACHE_ARENA_DIVISOR = 4,
  QR_MOST_CACHE_ARENA = 256 << 10,
};

/* ---- How long interrupts stay masked ---- */
enum {
  /* A refill or a flush stops when it has spent its effort, which is counted in visits to a slab.
   * One visit takes about 100 instructions. */
  QR_EFFORT = 128,
  /* A drain does not stop. No magazine holds enough to spend this. */
  QR_ANY_EFFORT = 1 << 30,
  /* So many bits of a slab's bitmap take as long to search. */
  QR_BITS_IN_AN_EFFORT = 512,
  /* What a search of the pool's tree costs, or bringing it up to date. */
  QR_TREE_EFFORT = 12,
  /* So many leaves of the pool's trees may be ahead of their summaries. One search pays for all. */
  QR_MOST_LAGGING = 16,
  /* So many nodes that may not hold a fit are tried by one search for an aligned run. */
  QR_MOST_GUESSES = 64,
  /* Work in slices waits this many spins for a CPU that wants its lock. */
  QR_PATIENCE = 256,
};

/* ---- Borrowing ---- */
enum {
  /* Large enough that the host is seldom asked, and small enough that pieces fall idle. */
  QR_DEFAULT_GRANULE = 256 << 10,
  /* A piece is large if it is above both this many granules and a slab. A small block would pin too
   * much there, so it serves only blocks that fill at least this part of it. */
  QR_LARGE_GRANULES = 4,
  QR_LARGE_PIECE_SLACK = 2,
  /* A heap that borrows is expected to outgrow a region smaller than this: see page/region.h. */
  QR_LEAST_BORROWER_MAIN = 16 << 20,
  /* An arena that shares a granule with magazines' rooms gets this part of the spare space. */
  QR_ARENA_DIVISOR = 8,
};

/* ---- The processor ---- */
enum {
  /* From this many bytes, x86's string instructions repay their slow start. */
  QR_LEAST_STRING = 1024,
};

/* ---- The debug build and ASan: see debug/quarantine.h ---- */
enum {
  /* The quarantine holds an eighth of the heap, up to a limit. A large slot weighs less than its
   * size, or one would push out all others. */
  QR_QUARANTINE_DIVISOR = 8,
  QR_MOST_QUARANTINED = 8 << 20,
  QR_MOST_WEIGHT = 256 << 10,
  /* Guard pages lie apart, so even when they are given up they serve only small requests. */
  QR_GUARD_DIVISOR = 6,
  /* The quarantine and the guard pages are gone through this many pages at a time. */
  QR_NOTES_IN_A_SLICE = 4,
  /* A piece that goes back is searched for writes this many pages at a time. */
  QR_PAGES_IN_A_SLICE = 32,
  /* The report has no memory of its own, so it gathers this many rows in each walk of the heap. */
  QR_ROWS_IN_A_WALK = 16,
};

#endif
