#pragma once

typedef struct {
  const char *str;
} console_cmd_args;

struct command {
  const char *name, *help;
  int (*run)(int argc, const console_cmd_args *argv);
};
extern const struct command only_command;

#define WITH_LIB_CONSOLE 1
#define STATIC_COMMAND_START const struct command only_command = {
#define STATIC_COMMAND(name, help, run) name, help, run
#define STATIC_COMMAND_END(name) }
