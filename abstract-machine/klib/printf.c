#include <klib.h>

struct sink {
  char *buffer;
  size_t size, used, total;
  bool console; /* a full buffer is written out, rather than the rest dropped */
};

struct field {
  bool left, zeros, alternate;
  char sign;
  int width, precision; /* precision < 0: none */
  int bits;
};

static void put(struct sink *sink, char ch) {
  if (sink->console && sink->used == sink->size) {
    am_write(sink->buffer, sink->used);
    sink->used = 0;
  }
  if (sink->used < sink->size) sink->buffer[sink->used++] = ch;
  sink->total++;
}

static void repeat(struct sink *sink, char ch, int times) {
  while (times-- > 0) put(sink, ch);
}

static void put_field(struct sink *sink, const struct field *field, const char *prefix, int zeros,
                      const char *text, int length) {
  int padding = field->width - (int)strlen(prefix) - zeros - length;
  if (!field->left && !field->zeros) repeat(sink, ' ', padding);
  while (*prefix) put(sink, *prefix++);
  if (!field->left && field->zeros) repeat(sink, '0', padding);
  repeat(sink, '0', zeros);
  while (length--) put(sink, *text++);
  if (field->left) repeat(sink, ' ', padding);
}

static void put_number(struct sink *sink, struct field *field, const char *prefix, uint64_t value,
                       char kind) {
  unsigned base = kind == 'o' ? 8 : kind == 'u' ? 10 : 16;
  const char *alphabet = kind == 'X' ? "0123456789ABCDEF" : "0123456789abcdef";
  char digits[22], *end = digits + sizeof digits, *first = end;
  for (; value; value /= base) *--first = alphabet[value % base];
  int length = end - first, zeros = (field->precision < 0 ? 1 : field->precision) - length;
  if (zeros <= 0) zeros = kind == 'o' && field->alternate;
  if (field->precision >= 0) field->zeros = false;
  put_field(sink, field, prefix, zeros, first, length);
}

/* The argument's bits, at the top of the word: a shift back down extends or clears the sign. */
static uint64_t next_integer(const struct field *field, va_list *args) {
  if (field->bits == 64) return va_arg(*args, unsigned long);
  return (uint64_t)va_arg(*args, unsigned) << (64 - field->bits);
}

static void put_signed(struct sink *sink, struct field *field, va_list *args) {
  int64_t value = (int64_t)next_integer(field, args) >> (64 - field->bits);
  char sign[] = {value < 0 ? '-' : field->sign, '\0'};
  put_number(sink, field, sign, value < 0 ? -(uint64_t)value : (uint64_t)value, 'u');
}

static void put_unsigned(struct sink *sink, struct field *field, char kind, va_list *args) {
  uint64_t value = next_integer(field, args) >> (64 - field->bits);
  bool marked = field->alternate && value && (kind == 'x' || kind == 'X');
  put_number(sink, field, marked ? (char[]){'0', kind, '\0'} : "", value, kind);
}

static void put_string(struct sink *sink, const struct field *field, const char *text) {
  if (!text) text = "(null)";
  int length = 0;
  while (length != field->precision && text[length]) length++;
  put_field(sink, field, "", 0, text, length);
}

static int read_count(const char **format, va_list *args) {
  if (**format == '*') {
    ++*format;
    return va_arg(*args, int);
  }
  int count = 0;
  for (; **format >= '0' && **format <= '9'; ++*format) count = count * 10 + (**format - '0');
  return count;
}

static const char *read_field(const char *at, struct field *field, va_list *args) {
  *field = (struct field){.precision = -1, .bits = 32};
  for (; *at && strchr("-0#+ ", *at); at++) {
    field->left |= *at == '-';
    field->zeros |= *at == '0';
    field->alternate |= *at == '#';
    if (*at == '+' || (*at == ' ' && !field->sign)) field->sign = *at;
  }
  int width = read_count(&at, args);
  field->left |= width < 0;
  field->width = abs(width);
  if (*at == '.') {
    at++;
    field->precision = read_count(&at, args);
  }
  for (; *at && strchr("hlzjt", *at); at++)
    field->bits = *at != 'h' ? 64 : field->bits > 16 ? 16 : 8;
  return at;
}

/* False for a conversion that it does not know. */
static bool convert(struct sink *sink, struct field *field, char kind, va_list *args) {
  if (kind == 'd' || kind == 'i')
    put_signed(sink, field, args);
  else if (kind == 'u' || kind == 'o' || kind == 'x' || kind == 'X')
    put_unsigned(sink, field, kind, args);
  else if (kind == 'p')
    put_number(sink, field, "0x", (uintptr_t)va_arg(*args, void *), 'x');
  else if (kind == 's')
    put_string(sink, field, va_arg(*args, const char *));
  else if (kind == 'c')
    put_field(sink, field, "", 0, (char[]){(char)va_arg(*args, int)}, 1);
  else if (kind == '%')
    put(sink, '%');
  else
    return false;
  return true;
}

/* After an unknown conversion the arguments cannot be trusted, so the rest is shown as it is. */
static void render(struct sink *sink, const char *format, va_list given) {
  va_list args;
  va_copy(args, given);
  for (; *format; format++) {
    if (*format != '%') {
      put(sink, *format);
      continue;
    }
    struct field field;
    const char *kind = read_field(format + 1, &field, &args);
    if (!convert(sink, &field, *kind, &args)) break;
    format = kind;
  }
  while (*format) put(sink, *format++);
  va_end(args);
}

int vprintf(const char *format, va_list args) {
  char line[256];
  struct sink sink = {.buffer = line, .size = sizeof line, .console = true};
  render(&sink, format, args);
  am_write(line, sink.used);
  return (int)sink.total;
}

int vsnprintf(char *to, size_t size, const char *format, va_list args) {
  struct sink sink = {.buffer = to, .size = size ? size - 1 : 0};
  render(&sink, format, args);
  if (size) to[sink.used] = '\0';
  return (int)sink.total;
}

int vsprintf(char *to, const char *format, va_list args) {
  return vsnprintf(to, PTRDIFF_MAX, format, args);
}

#define RETURN_WITH_ARGS(call)                                                                     \
  va_list args;                                                                                    \
  va_start(args, format);                                                                          \
  int length = call;                                                                               \
  va_end(args);                                                                                    \
  return length

int printf(const char *format, ...) { RETURN_WITH_ARGS(vprintf(format, args)); }

int sprintf(char *to, const char *format, ...) { RETURN_WITH_ARGS(vsprintf(to, format, args)); }

int snprintf(char *to, size_t size, const char *format, ...) {
  RETURN_WITH_ARGS(vsnprintf(to, size, format, args));
}
