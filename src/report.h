/* The tables of quarry_report. No lock is held while they are written. */
#ifndef QR_REPORT_H
#define QR_REPORT_H

#include "survey.h"
#include "text.h"

struct qr_printer {
  void (*write)(void *context, const char *text);
  void *context;
  struct qr_line line;
};

enum { QR_COLUMN = 13, QR_PAGE_KB = QR_PAGE / 1024 };

QR_COLD void qr_end_line(struct qr_printer *out, const char *text) {
  qr_put(&out->line, text);
  qr_put(&out->line, "\n");
  out->write(out->context, out->line.text);
  qr_line_clear(&out->line);
}

QR_COLD void qr_put_column(struct qr_printer *out, size_t value) {
  qr_put(&out->line, " ");
  qr_put_number(&out->line, value, QR_COLUMN - 1);
}

QR_COLD void qr_put_figure(struct qr_printer *out, size_t value, const char *unit) {
  qr_put_number(&out->line, value, 0);
  qr_put(&out->line, unit);
}

QR_COLD void qr_put_lock(struct qr_printer *out, struct qr_lock *lock) {
  qr_put_column(out, qr_acquisitions(lock));
  qr_put_column(out, qr_load(&lock->spins, QR_RELAXED));
}

QR_COLD void qr_report_classes(struct qr_printer *out, const struct qr_census *census) {
  qr_end_line(out, "class        slabs         live       cached          use");
  for (unsigned shift = 1; shift < QR_CLASSES; shift++) {
    size_t live = census->live[shift], blocks = census->slabs[shift] * qr_slab_capacity(shift);
    qr_put_number(&out->line, (size_t)1 << shift, 5);
    qr_put_column(out, census->slabs[shift]);
    qr_put_column(out, live);
    qr_put_column(out, census->cached[shift]);
    while (blocks > ~(size_t)0 / 100) blocks /= 2, live /= 2;
    qr_put_number(&out->line, blocks ? 100 * live / blocks : 0, QR_COLUMN - 1);
    qr_end_line(out, "%");
  }
  qr_put(&out->line, "large blocks: ");
  qr_put_figure(out, census->live[0], " in ");
  qr_put_figure(out, census->large_pages * QR_PAGE_KB, " KB; spare slabs and cached runs: ");
  qr_put_figure(out, census->cached_pages * QR_PAGE_KB, " KB");
  qr_end_line(out, "");
}

QR_COLD void qr_report_pool(struct qr_printer *out, const struct qr_census *census) {
  qr_end_line(out, "free runs from KB        count");
  for (unsigned order = 0; order < QR_RUN_ORDERS; order++) {
    if (!census->free_runs[order]) continue;
    qr_put_number(&out->line, (size_t)QR_PAGE_KB << order, 17);
    qr_put_column(out, census->free_runs[order]);
    qr_end_line(out, "");
  }
  qr_put(&out->line, "pool: ");
  qr_put_figure(out, census->pool_pages * QR_PAGE_KB, " KB free; largest run ");
  qr_put_figure(out, census->largest_run * QR_PAGE_KB, " KB");
  qr_end_line(out, "");
}

QR_COLD void qr_report_cpus(struct qr_printer *out, quarry_t *heap) {
  qr_end_line(out, "  cpu acquisitions        spins      refills       steals remote frees");
  for (unsigned cpu = 0; cpu < heap->config.cpus; cpu++) {
    struct qr_cache *cache = &heap->caches[cpu];
    qr_put_number(&out->line, cpu, 5);
    qr_put_lock(out, &cache->lock);
    qr_put_column(out, qr_load(&cache->refills, QR_RELAXED));
    qr_put_column(out, qr_load(&cache->steals, QR_RELAXED));
    qr_put_column(out, qr_load(&cache->remote_frees, QR_RELAXED));
    qr_end_line(out, "");
  }
  qr_put(&out->line, " pool");
  qr_put_lock(out, &heap->pool);
  qr_end_line(out, "");
}

static inline void qr_report_totals(struct qr_printer *out, size_t total_kb,
                                    const struct qr_census *census) {
  qr_put(&out->line, "quarry: ");
  qr_put_figure(out, total_kb, " KB in all, ");
  qr_put_figure(out, census->live_bytes / 1024, " KB live, ");
  qr_put_figure(out, census->free_bytes / 1024, " KB free");
  qr_end_line(out, "");
}

#endif
