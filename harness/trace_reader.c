/* Reads a file as a trace or, failing that, as a console's log. This is the one file to compile. */
#include "trace_reader.h"

#include "trace_format.h"
#include "trace_log.h"

struct phrase {
  char text[160];
};

static const char *plural(size_t count) { return count == 1 ? "" : "s"; }

static struct phrase list_skipped(const struct trace_skipped *skipped) {
  const struct {
    size_t count;
    const char *one, *several;
  } kinds[] = {
      {skipped->unknown_frees, "free of an unknown address", "frees of unknown addresses"},
      {skipped->null_events, "event with a null address", "events with a null address"},
      {skipped->unfinished_lines, "unfinished last line", "unfinished last lines"},
  };
  struct phrase list = {"nothing"};
  size_t length = 0;
  for (size_t i = 0; i < sizeof kinds / sizeof *kinds; i++) {
    if (!kinds[i].count) continue;
    length +=
        snprintf(list.text + length, sizeof list.text - length, "%s%zu %s", length ? ", " : "",
                 kinds[i].count, kinds[i].count == 1 ? kinds[i].one : kinds[i].several);
  }
  return list;
}

static bool parse_as_trace(struct trace *trace, struct text *text, struct trace_error *error) {
  struct builder b = {.trace = trace, .error = error, .line = 1};
  bool sound = read_trace(&b, text);
  if (!text_close(text)) sound = fail(&b, "the gzip data is %s", text->damage);
  free(b.table);
  if (!sound) trace_free(trace);
  return sound;
}

static bool parse_as_log(struct trace *trace, struct text *text, const struct log_survey *survey,
                         struct trace_error *error) {
  struct builder b = {.trace = trace, .error = error, .line = 1};
  bool sound = read_log(&b, text, survey);
  text_close(text);
  b.line = 0;
  if (sound && !trace->count)
    sound = fail(&b, "the log has no allocation; skipped %s", list_skipped(&trace->skipped).text);
  free(b.table);
  if (!sound) trace_free(trace);
  return sound;
}

bool trace_parse(struct trace *trace, const void *data, size_t size, struct trace_error *error) {
  *trace = (struct trace){0};
  struct text text;
  text_open(&text, data, size);
  if (parse_as_trace(trace, &text, error)) return true;
  if (text.damage[0]) return false;

  text_open(&text, data, size);
  struct log_survey survey = survey_log(&text);
  text_close(&text);
  /* A file whose events are all garbled is no log, but it is the log's error that helps. */
  if (!survey.has_event && !survey.has_garbled_event) return false;
  text_open(&text, data, size);
  return parse_as_log(trace, &text, &survey, error);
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
  if (!data) fail(&(struct builder){.error = error}, "%s", strerror(errno));
  if (file) fclose(file);
  bool sound = data && trace_parse(trace, data, size, error);
  free(data);
  return sound;
}

struct trace trace_read_or_exit(const char *path) {
  struct trace trace;
  struct trace_error error;
  if (trace_read(&trace, path, &error)) {
    if (trace.is_log)
      fprintf(stderr, "%s: a log of %zu event%s; skipped %s\n", path, trace.count,
              plural(trace.count), list_skipped(&trace.skipped).text);
    return trace;
  }
  if (error.line)
    fprintf(stderr, "%s:%zu: %s\n", path, error.line, error.cause);
  else
    fprintf(stderr, "%s: %s\n", path, error.cause);
  exit(1);
}

void trace_free(struct trace *trace) {
  free(trace->events);
  free(trace->lines);
  *trace = (struct trace){0};
}
