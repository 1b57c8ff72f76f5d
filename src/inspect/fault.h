/* Telling the host that a call was bad. */
#ifndef QR_FAULT_H
#define QR_FAULT_H

#include "../base/text.h"
#include "../cpu/locate.h"

static const char *qr_status_name(enum quarry_status status) {
  static const char names[][sizeof "WRITE_AFTER_FREE"] = {
      "OK",       "INVALID", "TOO_SMALL", "OVERLAP",          "TOO_MANY", "FOREIGN",    "INTERIOR",
      "NOT_LIVE", "CORRUPT", "OVERFLOW",  "WRITE_AFTER_FREE", "BUSY",     "WRONG_CACHE"};
  if ((unsigned)status >= sizeof names / sizeof *names) return "UNKNOWN";
  return names[status];
}

static void qr_describe_block(struct quarry_block *block, uintptr_t base, size_t size) {
  qr_zero(block, sizeof *block);
  block->base = (void *)base;
  block->size = size;
}

static void qr_put_site(struct qr_line *line, const char *deed, const struct quarry_site *site) {
  if (!QR_DEBUG || !site->caller) return;
  qr_put(line, deed);
  qr_put_address(line, site->caller);
  qr_put(line, " on CPU ");
  qr_put_number(line, site->cpu, 0);
}

QR_COLD void qr_put_fault(struct qr_line *line, const struct quarry_fault *fault) {
  qr_put(line, "quarry: ");
  qr_put(line, qr_status_name(fault->why));
  qr_put(line, " at ");
  qr_put_address(line, fault->address);
  if (!fault->block.base) return;
  qr_put(line, ", in the block of ");
  qr_put_number(line, fault->block.size, 0);
  qr_put(line, " bytes at ");
  qr_put_address(line, fault->block.base);
  qr_put_site(line, ", allocated by ", &fault->block.allocated);
  qr_put_site(line, ", freed by ", &fault->block.freed);
}

/* The caller holds no lock. */
static void qr_raise(quarry_t *heap, const struct quarry_fault *fault) {
  if (heap->config.on_fault) {
    heap->config.on_fault(heap->config.context, fault);
    return;
  }
  struct qr_line line;
  qr_line_clear(&line);
  qr_put_fault(&line, fault);
  quarry_port_panic(line.text);
}

#endif
