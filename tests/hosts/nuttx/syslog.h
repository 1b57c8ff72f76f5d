#pragma once
#include <stdio.h>

#define syslog(level, ...) printf(__VA_ARGS__)
