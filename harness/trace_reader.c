/* Bytes flow down this file from bottom to top: gzip, text encoding, lines, fields, events. */
#include "trace_reader.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#define ZLIB_CONST
#include <zlib.h>

#include "random.h"

enum { MAX_FIELDS = 4, MAX_FIELD_LENGTH = 32, BYTE_ORDER_MARK = 0xfeff, NO_BREAK_SPACE = 0xa0 };

/* What is known of one of the file's IDs. A slot of the table is empty while `allocated` is 0. */
struct block {
  uint64_t name, size;
  size_t allocated, freed; /* lines */
  uint32_t id;
};

struct reader {
  struct trace *trace;
  struct trace_error *error;
  size_t event_capacity;
  struct block *table; /* open addressing, at most half full */
  size_t table_size;

  enum { UTF8, UTF16_LE, UTF16_BE } encoding;
  uint64_t offset;
  unsigned previous_byte, partial, bytes_wanted;

  size_t line;
  bool in_comment, after_return;
  unsigned field_count, field_length; /* the length is 0 between fields */
  char fields[MAX_FIELDS][MAX_FIELD_LENGTH + 1];
};

__attribute__((format(printf, 2, 3))) static bool fail(struct reader *r, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  /* NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): misfires when given several files */
  vsnprintf(r->error->cause, sizeof r->error->cause, format, arguments);
  va_end(arguments);
  r->error->line = r->line;
  return false;
}

static struct block *find(struct block *table, size_t size, uint64_t name) {
  size_t slot = rng_hash(name) & (size - 1);
  while (table[slot].allocated && table[slot].name != name) slot = (slot + 1) & (size - 1);
  return &table[slot];
}

static bool grow_table(struct reader *r) {
  size_t size = r->table_size ? 2 * r->table_size : 64;
  struct block *table = calloc(size, sizeof *table);
  if (!table) return false;
  for (size_t i = 0; i < r->table_size; i++)
    if (r->table[i].allocated) *find(table, size, r->table[i].name) = r->table[i];
  free(r->table);
  r->table = table;
  r->table_size = size;
  return true;
}

static bool grow_events(struct reader *r) {
  size_t capacity = 2 * r->event_capacity + 64;
  struct trace_event *events = realloc(r->trace->events, capacity * sizeof *events);
  if (!events) return false;
  r->trace->events = events;
  r->event_capacity = capacity;
  return true;
}

/* A size of 0 stands for a free. */
static bool add_event(struct reader *r, unsigned cpu, uint64_t name, uint64_t size) {
  struct trace *trace = r->trace;
  if (trace->blocks == UINT32_MAX || (trace->blocks >= r->table_size / 2 && !grow_table(r)) ||
      (trace->count == r->event_capacity && !grow_events(r)))
    return fail(r, "the trace does not fit in memory");
  struct block *block = find(r->table, r->table_size, name);
  if (size && block->allocated)
    return fail(r, "ID %" PRIu64 " is reused: line %zu allocated it", name, block->allocated);
  if (!size && !block->allocated)
    return fail(r, "unknown ID %" PRIu64 ": no earlier line allocates it", name);
  if (block->freed)
    return fail(r, "repeated free of ID %" PRIu64 ": line %zu freed it", name, block->freed);
  if (size)
    *block = (struct block){name, size, r->line, 0, trace->blocks++};
  else
    block->freed = r->line;
  trace->events[trace->count++] = (struct trace_event){block->size, block->id, cpu, !size};
  if (cpu >= trace->cpus) trace->cpus = cpu + 1;
  return true;
}

static bool number(struct reader *r, const char *what, const char *text, uint64_t most,
                   uint64_t *value) {
  if (text[strspn(text, "0123456789")])
    return fail(r, "%s must be written in decimal digits alone, not '%s'", what, text);
  errno = 0;
  *value = strtoull(text, NULL, 10);
  if (errno || *value > most) return fail(r, "%s %s is above %" PRIu64, what, text, most);
  return true;
}

static bool parse_fields(struct reader *r) {
  const char *kind = r->fields[0];
  if (kind[1] || !strchr("aAfF", kind[0]))
    return fail(r, "expected 'a CPU ID SIZE' or 'f CPU ID', but the line starts with '%s'", kind);
  bool is_free = kind[0] == 'f' || kind[0] == 'F';
  if (r->field_count != (is_free ? 3 : 4))
    return fail(r, "expected '%s', but the line has %u field%s",
                is_free ? "f CPU ID" : "a CPU ID SIZE", r->field_count,
                r->field_count == 1 ? "" : "s");
  uint64_t cpu = 0, name = 0, size = 0;
  if (!number(r, "CPU", r->fields[1], UINT16_MAX, &cpu) ||
      !number(r, "ID", r->fields[2], UINT64_MAX, &name) ||
      (!is_free && !number(r, "SIZE", r->fields[3], UINT64_MAX, &size)))
    return false;
  if (!is_free && !size) return fail(r, "SIZE must be at least 1");
  return add_event(r, cpu, name, size);
}

static bool end_line(struct reader *r) {
  if (r->field_count && !parse_fields(r)) return false;
  r->line++;
  r->field_count = r->field_length = 0;
  r->in_comment = false;
  return true;
}

static bool extend_field(struct reader *r, char c) {
  if (r->field_length++ == 0 && r->field_count < UINT_MAX) r->field_count++;
  if (r->field_count > MAX_FIELDS) return true; /* only counted, for the message */
  char *field = r->fields[r->field_count - 1];
  if (r->field_length > MAX_FIELD_LENGTH) return fail(r, "the field '%s...' is too long", field);
  field[r->field_length - 1] = c;
  field[r->field_length] = '\0';
  return true;
}

static bool take_character(struct reader *r, unsigned c) {
  bool ends_crlf = r->after_return && c == '\n';
  r->after_return = c == '\r';
  if (c == '\r' || c == '\n') return ends_crlf || end_line(r);
  if (c == 0) return fail(r, "a NUL byte: this is not text, or is UTF-16 with no byte-order mark");
  r->in_comment |= c == '#';
  if (r->in_comment || c == ' ' || c == '\t' || c == NO_BREAK_SPACE || c == BYTE_ORDER_MARK) {
    r->field_length = 0;
    return true;
  }
  if (c < ' ' || c > '~') return fail(r, "unexpected character U+%04X", c);
  return extend_field(r, (char)c);
}

/* A comment may be in any 8-bit encoding, so its bytes are not decoded. */
static bool take_utf8(struct reader *r, unsigned byte) {
  if (r->bytes_wanted && byte >> 6 == 2) {
    r->partial = r->partial << 6 | (byte & 0x3f);
    if (--r->bytes_wanted) return true;
    return r->partial >= 0x80 ? take_character(r, r->partial) : fail(r, "the text is not UTF-8");
  }
  if (!r->bytes_wanted && (byte < 0x80 || r->in_comment)) return take_character(r, byte);
  if (r->bytes_wanted || byte < 0xc0) return fail(r, "the text is neither UTF-8 nor UTF-16");
  r->bytes_wanted = 1 + (byte >= 0xe0) + (byte >= 0xf0);
  r->partial = byte & 0x3f >> r->bytes_wanted;
  return true;
}

static bool take_byte(struct reader *r, unsigned byte) {
  unsigned little = byte << 8 | r->previous_byte, big = r->previous_byte << 8 | byte;
  r->previous_byte = byte;
  if (++r->offset == 2 && (little == BYTE_ORDER_MARK || big == BYTE_ORDER_MARK))
    r->encoding = little == BYTE_ORDER_MARK ? UTF16_LE : UTF16_BE;
  if (r->encoding == UTF8) return take_utf8(r, byte);
  r->bytes_wanted = r->offset % 2;
  return r->bytes_wanted || take_character(r, r->encoding == UTF16_LE ? little : big);
}

static bool take_bytes(struct reader *r, const uint8_t *bytes, size_t size) {
  for (size_t i = 0; i < size; i++)
    if (!take_byte(r, bytes[i])) return false;
  return true;
}

/* Tapes, disks and dd pad a file to their block size. */
static bool is_padding(const uint8_t *bytes, const uint8_t *end) {
  while (bytes < end && *bytes == 0) bytes++;
  return bytes == end;
}

/* Damage shows first as a garbled line, so this reads on to the checksum and blames the cause. */
static bool inflate_members(struct reader *r, z_stream *z, const uint8_t *end) {
  uint8_t text[16384];
  for (bool sound = true;;) {
    size_t left = end - z->next_in;
    z->avail_in = left < UINT_MAX ? left : UINT_MAX;
    z->next_out = text;
    z->avail_out = sizeof text;
    int status = inflate(z, Z_NO_FLUSH);
    sound = sound && take_bytes(r, text, sizeof text - z->avail_out);
    if (status == Z_STREAM_END && is_padding(z->next_in, end)) return sound;
    if (status == Z_STREAM_END) status = inflateReset(z);
    if (status == Z_BUF_ERROR) return fail(r, "the gzip data is truncated");
    if (status != Z_OK)
      return fail(r, "the gzip data is damaged: %s", z->msg ? z->msg : zError(status));
  }
}

static bool take_file(struct reader *r, const uint8_t *data, size_t size) {
  if (size < 2 || data[0] != 0x1f || data[1] != 0x8b) return take_bytes(r, data, size);
  z_stream z = {.next_in = data};
  if (inflateInit2(&z, 16 + MAX_WBITS) != Z_OK) return fail(r, "out of memory");
  bool sound = inflate_members(r, &z, data + size);
  inflateEnd(&z);
  return sound;
}

static bool finish(struct reader *r) {
  if (r->bytes_wanted) return fail(r, "the text ends in the middle of a character");
  if (!end_line(r)) return false;
  r->line = 0;
  return r->trace->count || fail(r, "the trace has no events");
}

bool trace_parse(struct trace *trace, const void *data, size_t size, struct trace_error *error) {
  *trace = (struct trace){0};
  struct reader r = {.trace = trace, .error = error, .line = 1};
  bool sound = take_file(&r, data, size) && finish(&r);
  free(r.table);
  if (!sound) trace_free(trace);
  return sound;
}

/* Reads to the end rather than asking for the size, so that a pipe works too. */
static uint8_t *read_all(FILE *file, size_t *size) {
  uint8_t *data = NULL;
  for (size_t capacity = 1 << 16;; capacity *= 2) {
    uint8_t *larger = realloc(data, capacity);
    if (!larger) break;
    data = larger;
    *size += fread(data + *size, 1, capacity - *size, file);
    if (ferror(file)) break;
    if (*size < capacity) return data;
  }
  free(data);
  return NULL;
}

bool trace_read(struct trace *trace, const char *path, struct trace_error *error) {
  *trace = (struct trace){0};
  FILE *file = fopen(path, "rb");
  size_t size = 0;
  uint8_t *data = file ? read_all(file, &size) : NULL;
  if (!data) fail(&(struct reader){.error = error}, "%s", strerror(errno));
  if (file) fclose(file);
  bool sound = data && trace_parse(trace, data, size, error);
  free(data);
  return sound;
}

struct trace trace_read_or_exit(const char *path) {
  struct trace trace;
  struct trace_error error;
  if (trace_read(&trace, path, &error)) return trace;
  if (error.line)
    fprintf(stderr, "%s:%zu: %s\n", path, error.line, error.cause);
  else
    fprintf(stderr, "%s: %s\n", path, error.cause);
  exit(1);
}

void trace_free(struct trace *trace) {
  free(trace->events);
  *trace = (struct trace){0};
}
