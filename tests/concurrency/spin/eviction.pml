/* A magazine's room comes and goes: qr_room_enlarge, qr_evict, qr_can_keep and qr_drain. The owner
 * pushes with no lock, gets room when it misses, and evicts. A second CPU frees blocks into the
 * owner's slabs, which the owner then keeps. A third drains, and visits only a magazine that has
 * room. Each makes any number of calls. Memory is sequentially consistent here: magazine.pml has
 * the store buffers, and the pops.
 *
 * Checked: a push writes only to a room that the magazine still has, which is why only the owner
 * may take one away; and after a drain, no slab is kept and no finished push is parked.
 *
 * Each line below names a planted fault, and how the search must then fail.
 *
 * fault THIEF_VACATES: housed
 * fault KEEP_WITHOUT_ROOM: shared
 * fault ROOM_TESTED_BEFORE_LOCK: shared
 * fault VACATE_AFTER_UNLOCK: shared
 * fault VACATE_WITH_SLABS: shared
 * fault VACATE_WITH_BLOCKS: emptied
 */
#define DEPTH 2
#define MOST_KEPT 2

#define check(name, condition) atomic { name = (condition); assert(name) }

bool has_room;
byte top, stolen, limit, kept;
bool owner_locked, freer_locked, class_locked;
hidden byte housed, shared, emptied;

inline lock(which) { d_step { !which -> which = true } }

inline tidy() { top = top - stolen; stolen = 0 }

inline vacate() { d_step { has_room = false; limit = 0 } }

/* Its effort may run out at any point, and then it leaves the room where it is. */
inline evict() {
  d_step { tidy(); limit = 0 }
  do
  :: top -> top--
  :: break
  od;
  if
#ifndef VACATE_WITH_BLOCKS
  :: top
#endif
  :: else ->
    lock(class_locked);
    do
    :: kept -> kept--
    :: break
    od;
    if
#ifndef VACATE_WITH_SLABS
    :: kept -> class_locked = false
#endif
    :: else ->
#ifdef VACATE_AFTER_UNLOCK
      class_locked = false;
      vacate()
#else
      vacate();
      class_locked = false
#endif
    fi
  fi
}

active proctype owner() {
  do
  :: top < limit ->
    check(housed, has_room);
    top++
  :: lock(owner_locked);
    if
    :: d_step { has_room = true; tidy(); limit = DEPTH }
    :: has_room -> evict()
    fi;
    owner_locked = false
  od
}

active proctype freer() {
  bool may_keep;
  do
  :: lock(freer_locked);
#ifdef ROOM_TESTED_BEFORE_LOCK
    may_keep = has_room;
    lock(class_locked);
#else
    lock(class_locked);
    may_keep = has_room;
#endif
#ifdef KEEP_WITHOUT_ROOM
    may_keep = true;
#endif
    d_step { kept = (may_keep && kept < MOST_KEPT -> kept + 1 : kept); may_keep = false }
    class_locked = false;
    freer_locked = false
  od
}

active proctype thief() {
  byte parked;
  do
  :: lock(owner_locked);
    lock(freer_locked);
    parked = top;
    if
    :: has_room ->
      limit = 0;
      stolen = top;
      kept = 0;
#ifdef THIEF_VACATES
      vacate()
#endif
    :: else
    fi;
    d_step { check(shared, !kept); check(emptied, stolen >= parked); parked = 0 }
    freer_locked = false;
    owner_locked = false
  od
}
