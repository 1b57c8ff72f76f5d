/* The whole heap as a padded build's user sees it: walks, figures, the audit and the report. All
 * need the gate, or a heap at rest. */
#ifndef QR_DEBUG_SURVEY_H
#define QR_DEBUG_SURVEY_H

#include "check.h"
#include "debug_freed.h"
#include "debug_gate.h"
#include "report.h"

/* A walk of the core's live blocks, which are the slots that are live or in the quarantine. */
struct qr_tour {
  quarry_t *heap;
  bool (*visit)(void *context, const struct quarry_block *block);
  void *context;
};

static bool qr_tour_load(const struct qr_tour *tour, const struct quarry_block *core,
                         struct qr_slot *slot) {
  return qr_slot_load(tour->heap, slot, (uintptr_t)core->base, core->size);
}

static void qr_go_on_tour(quarry_t *heap, bool (*stop)(void *tour, const struct quarry_block *core),
                          bool (*visit)(void *context, const struct quarry_block *block),
                          void *context) {
  struct qr_tour tour;
  tour.heap = heap, tour.visit = visit, tour.context = context;
  qr_walk(heap, stop, &tour);
}

static bool qr_visit_slot(void *context, const struct quarry_block *core) {
  const struct qr_tour *tour = context;
  struct qr_slot slot;
  struct quarry_block block;
  qr_tour_load(tour, core, &slot);
  qr_describe(&slot, &block);
  return slot.record.freed || tour->visit(tour->context, &block);
}

static void qr_visit_blocks(quarry_t *heap,
                            bool (*visit)(void *context, const struct quarry_block *block),
                            void *context) {
  qr_go_on_tour(heap, qr_visit_slot, visit, context);
}

/* The quarantine counts as free and cached, and padding as overhead. */
static bool qr_recount_slot(void *context, const struct quarry_block *core) {
  const struct qr_tour *tour = context;
  struct qr_census *census = tour->context;
  struct qr_slot slot;
  qr_tour_load(tour, core, &slot);
  census->live_bytes -= slot.extent - (slot.record.freed ? 0 : qr_user_size(&slot));
  if (!slot.record.freed) return true;
  census->live_blocks--;
  census->free_bytes += slot.extent;
  if (qr_live_run_pages(qr_region_of(tour->heap, slot.start), slot.start)) {
    census->live[0]--;
    census->large_pages -= slot.extent / QR_PAGE;
    census->cached_pages += slot.extent / QR_PAGE;
  } else {
    census->live[qr_lowest_bit(slot.extent)]--;
    census->cached[qr_lowest_bit(slot.extent)]++;
  }
  return true;
}

static void qr_recount(quarry_t *heap, struct qr_census *census) {
  qr_go_on_tour(heap, qr_recount_slot, NULL, census);
}

static bool qr_check_slot(void *context, const struct quarry_block *core) {
  const struct qr_tour *tour = context;
  struct quarry_fault *fault = tour->context;
  struct qr_slot slot;
  if (!qr_tour_load(tour, core, &slot))
    qr_blame(fault, QUARRY_CORRUPT, slot.start, NULL);
  else if (!slot.record.freed)
    qr_blame(fault, qr_check_padding(&slot), qr_user_start(&slot), &slot);
  return !fault->why;
}

/* The first trace of a stray write, in a heap that the core finds sound. Changes nothing. */
static void qr_find_damage(quarry_t *heap, struct quarry_fault *fault) {
  fault->why = QUARRY_OK;
  qr_go_on_tour(heap, qr_check_slot, NULL, fault);
  for (unsigned i = 0; i < qr_region_count(heap); i++) {
    const struct qr_region *region = heap->regions[i];
    for (uintptr_t page = region->first_page; page < region->end_page && !fault->why; page++)
      qr_scan_freed(heap, qr_region_note(region, page - region->first_page), qr_address_of(page),
                    QR_PAGE, fault);
  }
}

struct qr_tally {
  size_t live_blocks, guard_pages, queued;
};

static bool qr_tally_slot(void *context, const struct quarry_block *core) {
  const struct qr_tour *tour = context;
  struct qr_tally *tally = tour->context;
  struct qr_slot slot;
  qr_tour_load(tour, core, &slot);
  ++*(slot.record.freed ? &tally->queued : &tally->live_blocks);
  tally->guard_pages += !slot.record.freed && qr_has_guard_page(&slot);
  return true;
}

static bool qr_check_counts(quarry_t *heap) {
  struct qr_tally tally;
  qr_zero(&tally, sizeof tally);
  qr_go_on_tour(heap, qr_tally_slot, NULL, &tally);
  return tally.live_blocks == heap->debug.live_blocks && tally.queued == heap->debug.queued &&
         tally.guard_pages == heap->debug.guard_pages;
}

static enum quarry_status qr_verdict(quarry_t *heap) {
  struct quarry_fault fault;
  if (!qr_check(heap)) return QUARRY_CORRUPT;
  qr_find_damage(heap, &fault);
  return fault.why || qr_check_counts(heap) ? fault.why : QUARRY_CORRUPT;
}

/* The report has no memory of its own, so it lists the call sites a few at a time: each walk
 * gathers the lowest that are not below a floor. */
enum { QR_SITES_A_WALK = 16 };

struct qr_sites {
  uintptr_t floor;
  size_t count;
  struct qr_site_sum {
    uintptr_t caller;
    size_t blocks, bytes;
  } sums[QR_SITES_A_WALK + 1];
};

static bool qr_sum_block(void *context, const struct quarry_block *block) {
  struct qr_sites *sites = context;
  struct qr_site_sum *sum = sites->sums, *end = sum + sites->count;
  uintptr_t caller = (uintptr_t)block->allocated.caller;
  if (caller < sites->floor) return true;
  while (sum < end && sum->caller < caller) sum++;
  if (sum == end || sum->caller != caller) {
    for (; end > sum; end--) qr_copy(end, end - 1, sizeof *end);
    sum->caller = caller, sum->blocks = 0, sum->bytes = 0;
    sites->count = qr_min(sites->count + 1, QR_SITES_A_WALK);
  }
  sum->blocks++;
  sum->bytes += block->size;
  return true;
}

static void qr_report_sites(struct qr_printer *out, quarry_t *heap) {
  struct qr_sites sites;
  qr_end_line(out, "  live blocks        bytes  allocated by");
  sites.floor = 0;
  do {
    sites.count = 0;
    uintptr_t irq = qr_gate_close(heap);
    qr_visit_blocks(heap, qr_sum_block, &sites);
    qr_gate_open(heap, irq);
    for (const struct qr_site_sum *sum = sites.sums; sum < sites.sums + sites.count; sum++) {
      qr_put_column(out, sum->blocks);
      qr_put_column(out, sum->bytes);
      qr_put(&out->line, "  ");
      qr_put_address(&out->line, (const void *)sum->caller);
      qr_end_line(out, "");
      sites.floor = sum->caller + 1;
    }
  } while (sites.count == QR_SITES_A_WALK && sites.floor);
}

static void qr_report_debug(struct qr_printer *out, quarry_t *heap) {
  if (!QR_DEBUG) return;
  struct quarry_fault fault;
  uintptr_t irq = qr_gate_close(heap);
  size_t queued = heap->debug.queued;
  qr_find_damage(heap, &fault);
  qr_gate_open(heap, irq);
  qr_put(&out->line, "blocks in quarantine: ");
  qr_put_figure(out, queued, "");
  qr_end_line(out, "");
  qr_report_sites(out, heap);
  if (!fault.why) return;
  qr_put_fault(&out->line, &fault);
  qr_end_line(out, "");
}

#endif
