/* Part of trace_reader.c: a file's bytes, plain or gzipped, as a stream of code units. A unit is a
 * byte or, after UTF-16's byte-order mark, two. */
#ifndef HARNESS_TRACE_TEXT_H
#define HARNESS_TRACE_TEXT_H

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#define ZLIB_CONST
#include <zlib.h>

enum { TEXT_END = -1, BYTE_ORDER_MARK = 0xfeff };

struct text {
  const uint8_t *next, *stop; /* bytes that are ready */
  enum { EIGHT_BIT, UTF16_LE, UTF16_BE } encoding;
  bool ends_in_half_a_unit;

  z_stream gzip;
  const uint8_t *gzip_stop; /* NULL if there is nothing more to inflate */
  uint8_t inflated[16384];
  char damage[100]; /* what is wrong with the gzip data, if anything is */
};

/* Tapes, disks and dd pad a file to their block size. */
static bool is_padding(const uint8_t *bytes, const uint8_t *stop) {
  while (bytes < stop && *bytes == 0) bytes++;
  return bytes == stop;
}

/* Fills the buffer, unless the data ends first. */
static void text_inflate(struct text *text) {
  z_stream *z = &text->gzip;
  z->next_out = text->inflated;
  z->avail_out = sizeof text->inflated;
  while (text->gzip_stop && z->avail_out) {
    size_t left = text->gzip_stop - z->next_in;
    z->avail_in = left < UINT_MAX ? left : UINT_MAX;
    int status = inflate(z, Z_NO_FLUSH);
    if (status == Z_STREAM_END && !is_padding(z->next_in, text->gzip_stop))
      status = inflateReset(z); /* another member follows */
    if (status == Z_OK) continue;
    text->gzip_stop = NULL;
    if (status == Z_BUF_ERROR)
      snprintf(text->damage, sizeof text->damage, "truncated");
    else if (status != Z_STREAM_END)
      snprintf(text->damage, sizeof text->damage, "damaged: %s", z->msg ? z->msg : zError(status));
  }
  text->next = text->inflated;
  text->stop = z->next_out;
}

static bool text_starts_with(const struct text *text, uint8_t first, uint8_t second) {
  return text->stop - text->next >= 2 && text->next[0] == first && text->next[1] == second;
}

static void text_open(struct text *text, const uint8_t *data, size_t size) {
  *text = (struct text){.next = data, .stop = size ? data + size : data};
  if (text_starts_with(text, 0x1f, 0x8b)) {
    text->gzip.next_in = data;
    text->gzip_stop = text->stop;
    inflateInit2(&text->gzip, 16 + MAX_WBITS); /* if it fails, so does inflate */
    text_inflate(text);
  }
  if (text_starts_with(text, 0xff, 0xfe)) text->encoding = UTF16_LE;
  if (text_starts_with(text, 0xfe, 0xff)) text->encoding = UTF16_BE;
}

static int text_next_byte(struct text *text) {
  if (text->next == text->stop && text->gzip_stop) text_inflate(text);
  return text->next == text->stop ? TEXT_END : *text->next++;
}

/* The next unit, or TEXT_END. */
static int text_next(struct text *text) {
  int first = text_next_byte(text);
  if (first == TEXT_END || text->encoding == EIGHT_BIT) return first;
  int second = text_next_byte(text);
  if (second == TEXT_END) {
    text->ends_in_half_a_unit = true;
    return TEXT_END;
  }
  return text->encoding == UTF16_LE ? second << 8 | first : first << 8 | second;
}

/* Damage shows first as a garbled line, so this reads on to the checksum. False if it finds any. */
static bool text_close(struct text *text) {
  while (text->gzip_stop) text_inflate(text);
  inflateEnd(&text->gzip);
  return !text->damage[0];
}

#endif
