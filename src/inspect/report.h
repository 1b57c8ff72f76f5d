/* The tables of quarry_report. No lock is held while they are written. */
#ifndef QR_REPORT_H
#define QR_REPORT_H

#include "../base/text.h"
#include "census.h"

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
  qr_put_column(out, qr_load(&lock->turn, QR_RELAXED) / 2);
  qr_put_column(out, qr_load(&lock->spins, QR_RELAXED));
}

/* Without 64-bit division, which a 32-bit kernel may lack. */
static size_t qr_percent(size_t part, size_t whole) {
  while (whole > ~(size_t)0 / 100) {
    part /= 2;
    whole /= 2;
  }
  return whole ? 100 * part / whole : 0;
}

/* It needs the lock of CPU 0. */
QR_COLD void qr_put_class(struct qr_printer *out, quarry_t *heap, struct qr_class *cls) {
  struct qr_class_census census;
  qr_count_class(heap, cls, &census);
  size_t live = census.blocks - census.stock - census.parked;
  qr_put_number(&out->line, qr_block_size(cls), 5);
  qr_put_column(out, census.slabs);
  qr_put_column(out, live);
  qr_put_column(out, census.parked);
  qr_put_number(&out->line, qr_percent(live, census.blocks), QR_COLUMN - 1);
  qr_put(&out->line, "%");
  qr_put_column(out, census.pages * QR_PAGE_KB);
}

/* A name is the user's text, and must not break the line. */
static void qr_put_name(struct qr_line *line, const char *name) {
  qr_put(line, *name ? "  " : "  (unnamed)");
  for (; *name; name++) {
    bool is_control = (unsigned char)*name < ' ' || *name == 0x7f;
    char letter[2];
    letter[0] = is_control ? '?' : *name;
    letter[1] = '\0';
    qr_put(line, letter);
  }
}

QR_COLD void qr_report_classes(struct qr_printer *out, quarry_t *heap) {
  qr_end_line(out, "class        slabs         live       cached          use           KB");
  for (struct qr_class *cls = &heap->classes[1]; cls->number <= QR_PAGE_CLASS; cls++) {
    if (qr_class_for(heap, cls->stride) != cls) continue; /* it needs fine_classes */
    uintptr_t irq = qr_cpu_begin(heap);
    qr_put_class(out, heap, cls);
    qr_cpu_end(heap, irq);
    qr_end_line(out, "");
  }
  for (qr_word serial = 0;;) {
    uintptr_t irq = qr_cpu_begin(heap);
    quarry_cache_t *cache = qr_next_cache(heap, &serial);
    if (cache) {
      qr_put_class(out, heap, &cache->cls);
      qr_put_name(&out->line, cache->name);
    }
    qr_cpu_end(heap, irq);
    if (!cache) return;
    qr_end_line(out, "");
  }
}

QR_COLD void qr_report_pool(struct qr_printer *out, quarry_t *heap, const struct qr_census *census,
                            size_t parked) {
  qr_put(&out->line, "large blocks: ");
  qr_put_figure(out, census->large_blocks, " in ");
  qr_put_figure(out, census->large_pages * QR_PAGE_KB, " KB; parked by CPUs: ");
  qr_put_figure(out, parked / 1024, " KB");
  qr_end_line(out, "");
  qr_end_line(out, "free runs from KB        count");
  for (unsigned row = 0; row < QR_RUN_LENGTHS; row++) {
    if (!census->free_runs[row]) continue;
    qr_put_number(&out->line, (size_t)QR_PAGE_KB << row, 17);
    qr_put_column(out, census->free_runs[row]);
    qr_end_line(out, "");
  }
  qr_put(&out->line, "pool: ");
  qr_put_figure(out, qr_load(&heap->pool.free_pages, QR_RELAXED) * QR_PAGE_KB,
                " KB free; largest run ");
  qr_put_figure(out, qr_largest_size(&heap->pool) / 1024, " KB");
  qr_end_line(out, "");
}

QR_COLD void qr_report_cpus(struct qr_printer *out, quarry_t *heap) {
  qr_end_line(out, "  cpu acquisitions        spins      refills       steals remote frees");
  for (struct qr_cpu *cpu = heap->cpus; cpu < heap->cpus + heap->config.cpus; cpu++) {
    qr_put_number(&out->line, cpu->number, 5);
    qr_put_lock(out, &cpu->lock);
    qr_put_column(out, qr_load(&cpu->refills, QR_RELAXED));
    qr_put_column(out, qr_load(&cpu->steals, QR_RELAXED));
    qr_put_column(out, qr_load(&cpu->remote_frees, QR_RELAXED));
    qr_end_line(out, "");
  }
  qr_put(&out->line, " pool");
  qr_put_lock(out, &heap->pool.lock);
  qr_end_line(out, "");
}

static void qr_report(struct qr_printer *out, quarry_t *heap, const struct qr_census *census) {
  struct qr_spare spare;
  qr_count_spare(heap, &spare);
  qr_put(&out->line, "quarry: ");
  qr_put_figure(out, (size_t)(census->total >> 10), " KB in all, ");
  qr_put_figure(out, census->live_bytes / 1024, " KB live, ");
  qr_put_figure(out, qr_free_bytes(heap, &spare) / 1024, " KB free");
  qr_end_line(out, "");
  qr_report_classes(out, heap);
  qr_report_pool(out, heap, census, spare.parked);
  qr_report_cpus(out, heap);
}

#endif
