/* Part of trace_reader.c: the trace format. Text flows up this file: units, characters, fields,
 * events. */
#ifndef HARNESS_TRACE_FORMAT_H
#define HARNESS_TRACE_FORMAT_H

#include "trace_builder.h"
#include "trace_text.h"

enum { MAX_FIELDS = 4, MAX_FIELD_LENGTH = 32, NO_BREAK_SPACE = 0xa0 };

struct trace_lexer {
  struct builder *builder;
  unsigned partial, bytes_wanted; /* of a UTF-8 character */
  bool in_comment, after_return;
  size_t field_count, field_length; /* the length is 0 between fields */
  char fields[MAX_FIELDS][MAX_FIELD_LENGTH + 1];
};

static bool add_traced_call(struct builder *b, const struct call *call) {
  struct block *block = slot_for(b, call->name);
  if (!block) return out_of_memory(b);
  if (!call->is_free && block->allocated)
    return fail(b, "ID %" PRIu64 " is reused: line %zu allocated it", call->name, block->allocated);
  if (call->is_free && !block->allocated)
    return fail(b, "unknown ID %" PRIu64 ": no earlier line allocates it", call->name);
  if (block->freed)
    return fail(b, "repeated free of ID %" PRIu64 ": line %zu freed it", call->name, block->freed);
  add_event(b, call, block);
  return true;
}

static bool parse_fields(struct trace_lexer *lexer) {
  struct builder *b = lexer->builder;
  const char *kind = lexer->fields[0];
  if (kind[1] || !strchr("aAfF", kind[0]))
    return fail(b, "expected 'a CPU ID SIZE' or 'f CPU ID', but the line starts with '%s'", kind);
  struct call call = {.is_free = kind[0] == 'f' || kind[0] == 'F'};
  if (lexer->field_count != (call.is_free ? 3 : 4))
    return wrong_field_count(b, call.is_free ? "f CPU ID" : "a CPU ID SIZE", lexer->field_count);
  if (!decimal(b, "CPU", lexer->fields[1], UINT16_MAX, &call.cpu)) return false;
  if (!decimal(b, "ID", lexer->fields[2], UINT64_MAX, &call.name)) return false;
  if (!call.is_free && !decimal(b, "SIZE", lexer->fields[3], UINT64_MAX, &call.size)) return false;
  if (!call.is_free && !call.size) return fail(b, "SIZE must be at least 1");
  return add_traced_call(b, &call);
}

static bool end_line(struct trace_lexer *lexer) {
  if (lexer->field_count && !parse_fields(lexer)) return false;
  lexer->builder->line++;
  lexer->field_count = lexer->field_length = 0;
  lexer->in_comment = false;
  return true;
}

static bool extend_field(struct trace_lexer *lexer, char c) {
  if (lexer->field_length++ == 0) lexer->field_count++;
  if (lexer->field_count > MAX_FIELDS) return true; /* only counted, for the message */
  char *field = lexer->fields[lexer->field_count - 1];
  if (lexer->field_length > MAX_FIELD_LENGTH)
    return fail(lexer->builder, "the field '%s...' is too long", field);
  field[lexer->field_length - 1] = c;
  field[lexer->field_length] = '\0';
  return true;
}

static bool take_character(struct trace_lexer *lexer, unsigned c) {
  struct builder *b = lexer->builder;
  bool ends_crlf = lexer->after_return && c == '\n';
  lexer->after_return = c == '\r';
  if (c == '\r' || c == '\n') return ends_crlf || end_line(lexer);
  if (c == 0) return fail(b, "a NUL byte: this is not text, or is UTF-16 with no byte-order mark");
  lexer->in_comment |= c == '#';
  if (lexer->in_comment || c == ' ' || c == '\t' || c == NO_BREAK_SPACE || c == BYTE_ORDER_MARK) {
    lexer->field_length = 0;
    return true;
  }
  if (c < ' ' || c > '~') return fail(b, "unexpected character U+%04X", c);
  return extend_field(lexer, (char)c);
}

/* A comment may be in any 8-bit encoding, so its bytes are not decoded. */
static bool take_utf8(struct trace_lexer *lexer, unsigned byte) {
  struct builder *b = lexer->builder;
  if (lexer->bytes_wanted && byte >> 6 == 2) {
    lexer->partial = lexer->partial << 6 | (byte & 0x3f);
    if (--lexer->bytes_wanted) return true;
    if (lexer->partial < 0x80) return fail(b, "the text is not UTF-8");
    return take_character(lexer, lexer->partial);
  }
  if (!lexer->bytes_wanted && (byte < 0x80 || lexer->in_comment))
    return take_character(lexer, byte);
  if (lexer->bytes_wanted || byte < 0xc0) return fail(b, "the text is neither UTF-8 nor UTF-16");
  lexer->bytes_wanted = 1 + (byte >= 0xe0) + (byte >= 0xf0);
  lexer->partial = byte & 0x3f >> lexer->bytes_wanted;
  return true;
}

static bool read_trace(struct builder *b, struct text *text) {
  struct trace_lexer lexer = {.builder = b};
  for (int unit = text_next(text); unit != TEXT_END; unit = text_next(text)) {
    bool sound =
        text->encoding == EIGHT_BIT ? take_utf8(&lexer, unit) : take_character(&lexer, unit);
    if (!sound) return false;
  }
  if (lexer.bytes_wanted || text->ends_in_half_a_unit)
    return fail(b, "the text ends in the middle of a character");
  if (!end_line(&lexer)) return false;
  b->line = 0;
  return b->trace->count || fail(b, "the trace has no events");
}

#endif
