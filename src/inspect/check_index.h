/* The audit of the index's directories and tables: whatever a lookup may follow can be read. That
 * it leads to the right descriptor is checked with each page. */
#ifndef QR_CHECK_INDEX_H
#define QR_CHECK_INDEX_H

#include "audit.h"

QR_COLD bool qr_is_table(quarry_t *heap, void *const *table) {
  return qr_is_bookkeeping(heap, table) && qr_is_readable(heap, table + QR_TABLE_SLOTS - 1);
}

/* A piece that is leaving is in no set, but its record is still in an arena. The descriptors of
 * neighbouring pages lie side by side, so only the first of each such row is looked up. */
static bool qr_check_lower(quarry_t *heap, void *const *table) {
  uintptr_t expected = 0;
  QR_REQUIRE(qr_is_table(heap, table));
  for (size_t slot = 0; slot < QR_TABLE_SLOTS; slot++) {
    uintptr_t descriptor = (uintptr_t)table[slot];
    QR_REQUIRE(!descriptor || descriptor == expected || qr_is_readable(heap, table[slot]));
    if (descriptor) expected = descriptor + sizeof(struct qr_descriptor);
  }
  return true;
}

/* A slice of the part that goes through the index, as far as the next lower table. The cursor
 * counts the slots that upper tables would have if every slot of every directory had one. */
QR_COLD bool qr_check_tables(struct qr_audit *audit) {
  quarry_t *heap = audit->heap;
  const size_t in_a_directory = (size_t)QR_DIRECTORY_SLOTS * QR_TABLE_SLOTS;
  const struct qr_directory *directory = &heap->pool.index;
  const struct qr_directory *half_way = directory;
  for (size_t nth = 0; nth < audit->cursor / in_a_directory; nth++) {
    directory = directory->next;
    if (nth % 2) half_way = half_way->next;
  }
  audit->is_done = !directory;
  if (!directory) return true;
  /* In a chain that loops, the two meet sooner or later. */
  QR_REQUIRE(directory->next != half_way);
  QR_REQUIRE(!directory->next || qr_is_table(heap, (void *const *)directory->next));

  do {
    size_t slot = audit->cursor / QR_TABLE_SLOTS % QR_DIRECTORY_SLOTS;
    void *const *upper = directory->tables[slot];
    uintptr_t stop = qr_round_up(audit->cursor + 1, QR_TABLE_SLOTS);
    if (directory->zones[slot] & QR_NO_TABLE) audit->cursor = stop;
    if (audit->cursor < stop) QR_REQUIRE(qr_is_table(heap, upper));
    while (audit->cursor < stop) {
      void *const *lower = upper[audit->cursor++ % QR_TABLE_SLOTS];
      if (lower) return qr_check_lower(heap, lower);
    }
  } while (audit->cursor % in_a_directory);
  return true;
}

#endif
