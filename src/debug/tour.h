/* The whole heap as a checked build's user sees it: the walk, the figures, the audit and the
 * report. */
#ifndef QR_TOUR_H
#define QR_TOUR_H

#include "../inspect/fault.h"
#include "../inspect/report.h"
#include "slot.h"

/* Gets the part of a slot that is in one page. False ends the tour. */
typedef bool qr_part_visitor(void *context, const struct qr_checked *at, uintptr_t address,
                             size_t size);

/* Goes through the slots of the next slice, live or not. False at the end of the tour. */
static bool qr_tour_slice(quarry_t *heap, struct qr_slice *slice, qr_part_visitor *visit,
                          void *context) {
  if (!qr_slice_next(&heap->pool, slice)) return false;
  size_t bytes = qr_address_of(slice->stop - slice->page);
  for (size_t done = 0; done < bytes;) {
    struct qr_checked at;
    uintptr_t address = qr_address_of(slice->page) + done;
    if (qr_note_at(slice->span, address)->kind == QR_NO_SLOT) {
      done += QR_PAGE;
      continue;
    }
    size_t size = qr_checked_at(slice->span, address, &at);
    if (at.slot.kind != QR_NO_SLOT && !visit(context, &at, address, size)) return false;
    done += size;
  }
  return true;
}

/* Goes through a running heap in address order, with the gate locked for a slice at a time. */
QR_COLD void qr_tour(quarry_t *heap, qr_part_visitor *visit, void *context) {
  struct qr_slice slice;
  qr_slice_init(&slice);
  for (bool more = true; more;) {
    uintptr_t irq = qr_gate_lock(&heap->pool.gate);
    more = qr_tour_slice(heap, &slice, visit, context);
    qr_gate_unlock(&heap->pool.gate, irq);
  }
}

static bool qr_starts_live_slot(const struct qr_checked *at, uintptr_t address) {
  return at->live && address == at->slot.start;
}

struct qr_walker {
  bool (*visit)(void *context, const struct quarry_block *block);
  void *context;
};

static bool qr_walk_part(void *context, const struct qr_checked *at, uintptr_t address,
                         size_t size) {
  const struct qr_walker *walker = context;
  struct quarry_block block;
  (void)size;
  if (!qr_starts_live_slot(at, address)) return true;
  qr_slot_describe(&at->slot, &block);
  return walker->visit(walker->context, &block);
}

static void qr_layer_walk(quarry_t *heap,
                          bool (*visit)(void *context, const struct quarry_block *block),
                          void *context) {
  struct qr_walker walker = {visit, context};
  struct qr_slice slice;
  qr_slice_init(&slice);
  while (qr_tour_slice(heap, &slice, qr_walk_part, &walker)) continue;
}

static bool qr_sum_part(void *bytes, const struct qr_checked *at, uintptr_t address, size_t size) {
  (void)size;
  if (qr_starts_live_slot(at, address)) *(size_t *)bytes += qr_user_size(&at->slot);
  return true;
}

/* The live bytes come from the labels, and the padding from a running count, so that an error in
 * either shows in the figures' sum. */
QR_COLD void qr_layer_census(quarry_t *heap, struct qr_census *census) {
  qr_take_census(heap, census);
  census->live_bytes = 0;
  qr_tour(heap, qr_sum_part, &census->live_bytes);
  uintptr_t irq = qr_gate_lock(&heap->pool.gate);
  census->overhead += heap->pool.shadow.padding;
  qr_gate_unlock(&heap->pool.gate, irq);
}

static bool qr_check_part(void *context, const struct qr_checked *at, uintptr_t address,
                          size_t size) {
  struct quarry_fault *fault = context;
  const struct qr_slot *slot = &at->slot;
  if (!at->live) qr_check_junk(slot, address, size, fault);
  if (!at->live && address == slot->start) qr_check_freed_object(at, fault);
  if (qr_starts_live_slot(at, address))
    qr_fault_set(fault, qr_check_padding(slot), qr_user_start(slot), slot);
  return !fault->why;
}

/* The first trace of a stray write. It changes nothing. */
QR_COLD void qr_find_damage(quarry_t *heap, struct quarry_fault *fault) {
  uintptr_t irq = qr_gate_lock(&heap->pool.gate);
  qr_copy(fault, &heap->pool.shadow.pending, sizeof *fault);
  qr_gate_unlock(&heap->pool.gate, irq);
  if (!fault->why) qr_tour(heap, qr_check_part, fault);
}

static enum quarry_status qr_layer_check(quarry_t *heap) {
  struct quarry_fault fault;
  qr_find_damage(heap, &fault);
  return fault.why;
}

/* The report has no memory of its own, so it lists the live blocks a few rows at a time: each tour
 * gathers the first rows that come after those already written. */
struct qr_row {
  qr_word cache; /* its serial number plus 1; 1 for plain blocks */
  uintptr_t caller;
  size_t blocks, bytes;
};

struct qr_rows {
  struct qr_row written; /* the last that was */
  size_t count;
  struct qr_row rows[QR_ROWS_IN_A_WALK + 1];
};

static bool qr_row_precedes(const struct qr_row *a, const struct qr_row *b) {
  return a->cache != b->cache ? a->cache < b->cache : a->caller < b->caller;
}

static bool qr_list_part(void *context, const struct qr_checked *at, uintptr_t address,
                         size_t size) {
  struct qr_rows *list = context;
  struct qr_row own;
  (void)size;
  own.cache = at->cache ? qr_serial(at->cache) + 1 : 1;
  own.caller = (uintptr_t)at->slot.label.allocator;
  own.blocks = own.bytes = 0;
  if (!qr_starts_live_slot(at, address) || !qr_row_precedes(&list->written, &own)) return true;

  /* The rows stay sorted. One that is pushed beyond the last waits for a later tour. */
  struct qr_row *row = list->rows;
  struct qr_row *end = row + list->count;
  while (row < end && qr_row_precedes(row, &own)) row++;
  if (row == end || qr_row_precedes(&own, row)) {
    for (; end > row; end--) qr_copy(end, end - 1, sizeof *end);
    qr_copy(row, &own, sizeof own);
    list->count = qr_min(list->count + 1, QR_ROWS_IN_A_WALK);
  }
  row->blocks++;
  row->bytes += qr_user_size(&at->slot);
  return true;
}

static void qr_put_row(struct qr_printer *out, quarry_t *heap, const struct qr_row *row) {
  qr_put_column(out, row->blocks);
  qr_put_column(out, row->bytes);
  qr_put(&out->line, "  ");
  qr_put_address(&out->line, (const void *)row->caller);
  uintptr_t irq = qr_gate_lock(&heap->pool.gate);
  const quarry_cache_t *cache = row->cache > 1 ? qr_cache_after(heap, row->cache - 2) : NULL;
  if (cache && qr_serial(cache) + 1 == row->cache) qr_put_name(&out->line, cache->name);
  qr_gate_unlock(&heap->pool.gate, irq);
  qr_end_line(out, "");
}

QR_COLD void qr_report_live(struct qr_printer *out, quarry_t *heap) {
  struct qr_rows list;
  qr_zero(&list, sizeof list);
  qr_end_line(out, "  live blocks        bytes  allocated by");
  do {
    list.count = 0;
    qr_tour(heap, qr_list_part, &list);
    for (size_t i = 0; i < list.count; i++) qr_put_row(out, heap, &list.rows[i]);
    qr_copy(&list.written, &list.rows[QR_ROWS_IN_A_WALK - 1], sizeof list.written);
  } while (list.count == QR_ROWS_IN_A_WALK);
}

QR_COLD void qr_layer_report(struct qr_printer *out, quarry_t *heap) {
  struct quarry_fault fault;
  if (!QR_DEBUG) return;
  uintptr_t irq = qr_gate_lock(&heap->pool.gate);
  size_t quarantined = heap->pool.shadow.quarantined;
  qr_gate_unlock(&heap->pool.gate, irq);
  qr_put(&out->line, "blocks in quarantine: ");
  qr_put_figure(out, quarantined, "");
  qr_end_line(out, "");
  qr_report_live(out, heap);
  qr_find_damage(heap, &fault);
  if (!fault.why) return;
  qr_put_fault(&out->line, &fault);
  qr_end_line(out, "");
}

#endif
