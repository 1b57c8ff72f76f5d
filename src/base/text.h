/* One line of text, for faults and the report. What does not fit is cut off. */
#ifndef QR_TEXT_H
#define QR_TEXT_H

#include "build.h"

struct qr_line {
  size_t length;
  char text[QR_DEBUG ? 232 : 136]; /* the longest fault; the debug build adds two call sites */
};

static void qr_line_clear(struct qr_line *line) {
  line->length = 0;
  line->text[0] = '\0';
}

QR_COLD void qr_put(struct qr_line *line, const char *text) {
  while (*text && line->length < sizeof line->text - 1) line->text[line->length++] = *text++;
  line->text[line->length] = '\0';
}

/* Right-aligned in width columns. */
QR_COLD void qr_put_digits(struct qr_line *line, uintptr_t value, unsigned base, size_t width) {
  char digits[sizeof "18446744073709551615"];
  char *end = &digits[sizeof digits - 1];
  char *start = end;
  *end = '\0';
  do {
    *--start = "0123456789abcdef"[value % base];
    value /= base;
  } while (value);
  for (size_t used = (size_t)(end - start); used < width; used++) qr_put(line, " ");
  qr_put(line, start);
}

static void qr_put_number(struct qr_line *line, size_t value, size_t width) {
  qr_put_digits(line, value, 10, width);
}

static void qr_put_address(struct qr_line *line, const void *address) {
  qr_put(line, "0x");
  qr_put_digits(line, (uintptr_t)address, 16, 0);
}

#endif
