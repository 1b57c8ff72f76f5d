/* The index leads from a page's number to its descriptor in four loads, however many regions and
 * pieces there are. It is shaped like a page table:
 *
 *   page number   |     zone      | 8 bits | 8 bits |
 *                        |            |        |
 *                   directory --> upper --> lower --> descriptor
 *                                 table     table
 *
 * A zone is 256 MiB. The directory is a small hash table of them, so addresses may lie anywhere. A
 * zone whose slot is taken goes into a further directory, which costs its lookups two loads more.
 *
 * Readers take no lock. That is safe because the way to a page goes only through tables that cover
 * that page, and those stay for as long as its region or piece does. Directories and their zones
 * stay for good. Writers hold the pool's lock. */
#ifndef QR_INDEX_H
#define QR_INDEX_H

#include "span.h"

enum { QR_LOWER, QR_UPPER, QR_TABLE_LEVELS };
enum { QR_TABLE_SHIFT = 8, QR_TABLE_SLOTS = 1 << QR_TABLE_SHIFT, QR_DIRECTORY_SLOTS = 64 };
enum { QR_TABLE_BYTES = QR_TABLE_SLOTS * sizeof(void *) };

/* A directory's slot is vacant, or has a zone's number. While that zone has no upper table, the
 * number has its highest bit set, so a reader needs only one comparison. */
#define QR_NO_ZONE (~(uintptr_t)0)
#define QR_NO_TABLE (~(QR_NO_ZONE >> 1))

struct qr_directory {
  uintptr_t zones[QR_DIRECTORY_SLOTS];
  void *tables[QR_DIRECTORY_SLOTS];
  struct qr_directory *next;
};
_Static_assert(sizeof(struct qr_directory) <= QR_TABLE_BYTES, "a spare table can be a directory");

QR_INLINE uintptr_t qr_zone_of(uintptr_t page) { return page >> QR_TABLE_LEVELS * QR_TABLE_SHIFT; }

/* How many pages a table covers. */
static size_t qr_table_pages(unsigned level) { return (size_t)1 << (level + 1) * QR_TABLE_SHIFT; }

QR_INLINE void **qr_table_slot(void *table, unsigned level, uintptr_t page) {
  return (void **)table + (page >> level * QR_TABLE_SHIFT) % QR_TABLE_SLOTS;
}

/* Finds a zone's upper table, in whichever directory. False if it has none. */
QR_INLINE bool qr_find_upper(const struct qr_directory *index, uintptr_t zone, void **upper) {
  size_t slot = zone % QR_DIRECTORY_SLOTS;
  if (qr_likely(qr_peek(&index->zones[slot], QR_RELAXED) == zone)) {
    qr_load_barrier(); /* pairs with qr_set_upper */
    *upper = qr_peek(&index->tables[slot], QR_RELAXED);
    return true;
  }
  const struct qr_directory *directory = index;
  do {
    directory = qr_load(&directory->next, QR_ACQUIRE);
    if (!directory) return false;
  } while (qr_load(&directory->zones[slot], QR_ACQUIRE) != zone);
  *upper = qr_load(&directory->tables[slot], QR_RELAXED);
  return true;
}

/* A page's descriptor, or NULL. Each load pairs with the store that published what it leads to. */
QR_INLINE struct qr_descriptor *qr_index_find(const struct qr_directory *index, uintptr_t page) {
  void *upper;
  if (qr_unlikely(!qr_find_upper(index, qr_zone_of(page), &upper))) return NULL;
  void *lower = qr_load(qr_table_slot(upper, QR_UPPER, page), QR_ACQUIRE);
  if (qr_unlikely(!lower)) return NULL;
  return qr_load(qr_table_slot(lower, QR_LOWER, page), QR_ACQUIRE);
}

/* ---- The rest needs the pool's lock ---- */

QR_COLD void qr_directory_init(struct qr_directory *directory) {
  qr_zero(directory, sizeof *directory);
  qr_fill(directory->zones, 0xff, sizeof directory->zones); /* QR_NO_ZONE */
}

/* The first directory that has a slot for a zone, or else a vacant one; or NULL. */
static struct qr_directory *qr_directory_for(struct qr_directory *directory, uintptr_t zone) {
  for (; directory; directory = directory->next) {
    uintptr_t tenant = directory->zones[zone % QR_DIRECTORY_SLOTS];
    if ((tenant & ~QR_NO_TABLE) == zone || tenant == QR_NO_ZONE) break;
  }
  return directory;
}

/* A page's table at some level, or NULL. */
static void *qr_table_at(const struct qr_directory *index, unsigned level, uintptr_t page) {
  void *upper;
  if (!qr_find_upper(index, qr_zone_of(page), &upper)) return NULL;
  return level == QR_UPPER ? upper : *qr_table_slot(upper, QR_UPPER, page);
}

/* For a zone that has a slot. A table of NULL takes the present one out. */
static void qr_set_upper(struct qr_directory *index, uintptr_t zone, void *table) {
  struct qr_directory *directory = qr_directory_for(index, zone);
  size_t slot = zone % QR_DIRECTORY_SLOTS;
  if (table) qr_store(&directory->tables[slot], table, QR_RELAXED);
  qr_store(&directory->zones[slot], table ? zone : zone | QR_NO_TABLE, QR_RELEASE);
}

/* Sets a page's table at either level, or with NULL takes it out. */
QR_COLD void qr_set_table(struct qr_directory *index, unsigned level, uintptr_t page, void *table) {
  if (level == QR_UPPER)
    qr_set_upper(index, qr_zone_of(page), table);
  else
    qr_store(qr_table_slot(qr_table_at(index, QR_UPPER, page), QR_UPPER, page), table, QR_RELEASE);
}

/* ---- What some pages need. An inner table covers only these pages; others may be shared. ---- */

static bool qr_is_inner_table(const struct qr_span *span, unsigned level, uintptr_t page) {
  uintptr_t first = qr_round_down(page, qr_table_pages(level));
  return qr_hands_out(span, first) && qr_hands_out(span, first + qr_table_pages(level) - 1);
}

static size_t qr_inner_tables(uintptr_t first, size_t count) {
  size_t tables = 0;
  for (unsigned level = 0; level < QR_TABLE_LEVELS; level++) {
    size_t pages = qr_table_pages(level);
    tables +=
        qr_sub_or_zero(qr_round_down(first + count, pages), qr_round_up(first, pages)) / pages;
  }
  return tables;
}

static size_t qr_covering_tables(uintptr_t first, size_t count) {
  size_t tables = 0;
  for (unsigned level = 0; level < QR_TABLE_LEVELS; level++)
    tables += (first + count - 1) / qr_table_pages(level) - first / qr_table_pages(level) + 1;
  return tables;
}

/* The most new tables that the pages can need, inner ones and directories included. */
QR_COLD size_t qr_tables_needed(struct qr_directory *index, uintptr_t first, size_t count) {
  uintptr_t last = first + count - 1;
  size_t tables = qr_covering_tables(first, count);
  /* Only the tables at the two ends can be there already. */
  for (unsigned level = 0; level < QR_TABLE_LEVELS; level++) {
    void *low = qr_table_at(index, level, first);
    void *high = qr_table_at(index, level, last);
    if (low) tables--;
    if (high && high != low) tables--;
  }
  /* Zones in a row go to different slots, until they have been round a whole directory. */
  size_t zones = qr_zone_of(last) - qr_zone_of(first) + 1;
  bool have_slots = zones <= QR_DIRECTORY_SLOTS;
  for (size_t i = 0; have_slots && i < zones; i++)
    have_slots = qr_directory_for(index, qr_zone_of(first) + i);
  return have_slots ? tables : tables + (zones - 1) / QR_DIRECTORY_SLOTS + 1;
}

/* ---- Entering a span. Its tables are set aside first, so that this cannot fail half way. ---- */

struct qr_spare_tables {
  uintptr_t row; /* tables side by side: a piece's inner ones, or all of a region's */
  void *loose;   /* a list of tables that can be given back singly, linked by their first slots */
  size_t loose_count;
};

static void qr_push_loose_table(struct qr_spare_tables *spares, void *table) {
  *(void **)table = spares->loose;
  spares->loose = table;
  spares->loose_count++;
}

static void *qr_pop_loose_table(struct qr_spare_tables *spares) {
  qr_assert(spares->loose);
  void *table = spares->loose;
  spares->loose = *(void **)table;
  spares->loose_count--;
  return table;
}

static void *qr_pop_row_table(struct qr_spare_tables *spares) {
  spares->row += QR_TABLE_BYTES;
  return (void *)(spares->row - QR_TABLE_BYTES);
}

/* For what may outlast its span. A region lasts for good, so it has no loose tables. */
static void *qr_pop_shared_table(struct qr_spare_tables *spares) {
  return spares->loose ? qr_pop_loose_table(spares) : qr_pop_row_table(spares);
}

/* Gives each zone of a span a slot. The lock must have been held since qr_tables_needed. */
QR_COLD void qr_index_add_zones(struct qr_directory *index, const struct qr_span *span,
                                struct qr_spare_tables *spares) {
  uintptr_t last = qr_zone_of(span->first + span->count - 1);
  for (uintptr_t zone = qr_zone_of(span->first); zone <= last; zone++) {
    struct qr_directory *directory = qr_directory_for(index, zone);
    if (!directory) {
      struct qr_directory *end = index;
      while (end->next) end = end->next;
      directory = qr_pop_shared_table(spares);
      qr_directory_init(directory);
      qr_store(&end->next, directory, QR_RELEASE);
    }
    if (directory->zones[zone % QR_DIRECTORY_SLOTS] == QR_NO_ZONE) qr_set_upper(index, zone, NULL);
  }
}

/* Entering and removing go one lower table at a time. This is where the next slice starts. */
static uintptr_t qr_end_of_table(const struct qr_span *span, uintptr_t page) {
  return qr_min(qr_round_up(page + 1, QR_TABLE_SLOTS), span->first + span->count);
}

/* Enters a formatted span's pages, from page to the end of its table. */
QR_COLD void qr_index_enter(struct qr_directory *index, struct qr_span *span, uintptr_t page,
                            struct qr_spare_tables *spares) {
  for (unsigned level = QR_TABLE_LEVELS; level--;) {
    if (qr_table_at(index, level, page)) continue;
    bool is_inner = qr_is_inner_table(span, level, page);
    void *table = is_inner ? qr_pop_row_table(spares) : qr_pop_shared_table(spares);
    qr_zero(table, QR_TABLE_BYTES);
    qr_set_table(index, level, page, table);
  }
  void *lower = qr_table_at(index, QR_LOWER, page);
  for (uintptr_t stop = qr_end_of_table(span, page); page < stop; page++)
    qr_store(qr_table_slot(lower, QR_LOWER, page), (void *)qr_descriptor_in(span, page),
             QR_RELEASE);
}

/* Undoes that, but leaves the tables. */
QR_COLD void qr_index_remove(struct qr_directory *index, const struct qr_span *span,
                             uintptr_t page) {
  void *lower = qr_table_at(index, QR_LOWER, page);
  for (uintptr_t stop = qr_end_of_table(span, page); page < stop; page++)
    qr_store(qr_table_slot(lower, QR_LOWER, page), NULL, QR_RELAXED);
}

static bool qr_table_is_empty(void *const *table) {
  for (size_t slot = 0; slot < QR_TABLE_SLOTS; slot++)
    if (table[slot]) return false;
  return true;
}

#endif
