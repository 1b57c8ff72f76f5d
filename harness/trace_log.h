/* Part of trace_reader.c: a console's log, whose events stand among other text. That text may hold
 * any bytes, so nothing is decoded. */
#ifndef HARNESS_TRACE_LOG_H
#define HARNESS_TRACE_LOG_H

#include "trace_builder.h"
#include "trace_text.h"

#define LOG_MARKER "quarry:"
#define LOG_BLANKS " \t"

enum { ESCAPE = 0x1b, LOG_MAX_FIELDS = 4 };

/* What a first look at the whole file finds. */
struct log_survey {
  bool has_event;         /* a well-formed one */
  bool has_garbled_event; /* outside what a trace would take for a comment */
  bool has_line_feed;
};

struct log_line {
  char *chars; /* printable ASCII, tabs and escapes, with '?' for all else */
  size_t length, capacity;
  int ending; /* '\r', '\n' or TEXT_END */
};

static bool append(struct log_line *line, char c) {
  if (line->length == line->capacity) {
    char *chars = realloc(line->chars, 2 * line->capacity + 128);
    if (!chars) return false;
    line->chars = chars;
    line->capacity = 2 * line->capacity + 128;
  }
  line->chars[line->length++] = c;
  return true;
}

/* False if there is no memory for it. */
static bool next_line(struct text *text, struct log_line *line) {
  line->length = 0;
  for (;;) {
    int unit = text_next(text);
    if (unit == '\r' || unit == '\n' || unit == TEXT_END) {
      line->ending = unit;
      return append(line, '\0');
    }
    bool is_kept = (unit >= ' ' && unit <= '~') || unit == '\t' || unit == ESCAPE;
    if (!append(line, is_kept ? (char)unit : '?')) return false;
  }
}

/* Cuts out a terminal's escape sequences, such as ESC [ 0 m and ESC ( B. Each has bytes that modify
 * it, and then one that ends it. */
static void strip_escapes(char *text) {
  char *kept = text;
  while (*text) {
    if (*text != ESCAPE) {
      *kept++ = *text++;
      continue;
    }
    bool has_parameters = text[1] == '[';
    char last_modifier = has_parameters ? '?' : '/';
    text += has_parameters ? 2 : 1;
    while (*text >= ' ' && *text <= last_modifier) text++;
    if (*text) text++;
  }
  *kept = '\0';
}

/* Where a line's event starts, at its 'a' or 'f'. NULL if it has none. Escapes before the marker
 * stay, since one that was cut short would swallow the marker's first letter. */
static char *find_event(char *line) {
  char *at = strstr(line, LOG_MARKER);
  if (at) strip_escapes(at);
  for (; at; at = strstr(at, LOG_MARKER)) {
    at += strlen(LOG_MARKER);
    at += strspn(at, LOG_BLANKS);
    if ((*at == 'a' || *at == 'f') && strcspn(at, LOG_BLANKS) == 1) return at;
  }
  return NULL;
}

/* Cuts text at its blanks. It counts all fields, and notes the first few. */
static size_t split(char *text, const char *fields[LOG_MAX_FIELDS]) {
  size_t count = 0;
  while (*text) {
    if (count < LOG_MAX_FIELDS) fields[count] = text;
    count++;
    text += strcspn(text, LOG_BLANKS);
    if (*text) *text++ = '\0';
    text += strspn(text, LOG_BLANKS);
  }
  return count;
}

static bool parse_address(struct builder *b, const char *text, uint64_t *address) {
  *address = 0;
  if (strcmp(text, "(nil)") == 0 || strcmp(text, "(null)") == 0) return true;
  bool has_prefix = text[0] == '0' && (text[1] == 'x' || text[1] == 'X');
  const char *digits = has_prefix ? text + 2 : text;
  if (!*digits || digits[strspn(digits, "0123456789abcdefABCDEF")])
    return fail(b, "ADDRESS must be written in hexadecimal, not '%.40s'", text);
  errno = 0;
  *address = strtoull(digits, NULL, 16);
  return !errno || fail(b, "ADDRESS %.40s has more than 64 bits", text);
}

static bool parse_logged_call(struct builder *b, char *event, struct call *call) {
  *call = (struct call){.is_free = *event == 'f'};
  const char *fields[LOG_MAX_FIELDS] = {"", "", "", ""};
  size_t count = split(event, fields);
  if (call->is_free && count != 3) return wrong_field_count(b, "f CPU ADDRESS", count);
  if (!call->is_free && count != 4) return wrong_field_count(b, "a CPU ADDRESS SIZE", count);
  if (!decimal(b, "CPU", fields[1], UINT16_MAX, &call->cpu)) return false;
  if (!parse_address(b, fields[2], &call->name)) return false;
  return call->is_free || decimal(b, "SIZE", fields[3], UINT64_MAX, &call->size);
}

static bool add_logged_call(struct builder *b, const struct call *call) {
  if (!call->name) {
    b->trace->skipped.null_events++;
    return true;
  }
  struct block *block = slot_for(b, call->name);
  if (!block) return out_of_memory(b);
  if (call->is_free && !block->allocated) {
    b->trace->skipped.unknown_frees++;
    return true;
  }
  if (call->is_free && block->freed)
    return fail(b, "repeated free of %#" PRIx64 ": line %zu freed it", call->name, block->freed);
  if (!call->is_free && !call->size) return fail(b, "SIZE must be at least 1");
  if (!call->is_free && block->allocated && !block->freed)
    return fail(b, "%#" PRIx64 " is still live: line %zu allocated it", call->name,
                block->allocated);
  add_event(b, call, block);
  return true;
}

static struct log_survey survey_log(struct text *text) {
  struct log_survey survey = {0};
  struct trace_error unused;
  struct builder judge = {.error = &unused};
  struct log_line line = {0};
  while (line.ending != TEXT_END && next_line(text, &line)) {
    survey.has_line_feed |= line.ending == '\n';
    char *event = find_event(line.chars);
    struct call call;
    if (event && parse_logged_call(&judge, event, &call))
      survey.has_event = true;
    else if (event && !memchr(line.chars, '#', event - line.chars))
      survey.has_garbled_event = true;
    if (survey.has_event && survey.has_line_feed) break;
  }
  free(line.chars);
  return survey;
}

static bool read_log_lines(struct builder *b, struct text *text, struct log_line *line,
                           int counted_ending) {
  while (next_line(text, line)) {
    /* Even if it looks whole: "40" may be what is left of "4096". */
    if (line->ending == TEXT_END) {
      b->trace->skipped.unfinished_lines = line->chars[0] != '\0';
      return true;
    }
    char *event = find_event(line->chars);
    struct call call;
    if (event && !(parse_logged_call(b, event, &call) && add_logged_call(b, &call))) return false;
    if (line->ending == counted_ending) b->line++;
  }
  return out_of_memory(b);
}

static bool read_log(struct builder *b, struct text *text, const struct log_survey *survey) {
  /* Consoles send stray CRs, as in CR CR LF. To number lines as an editor does, count only LFs. */
  int counted_ending = survey->has_line_feed ? '\n' : '\r';
  struct log_line line = {0};
  b->trace->is_log = true;
  bool sound = read_log_lines(b, text, &line, counted_ending);
  free(line.chars);
  return sound;
}

#endif
