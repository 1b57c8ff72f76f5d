/* The two devices that an allocator has a use for: the serial port and the timer. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

bool ioe_init(void);
void ioe_read(int device, void *value);
void ioe_write(int device, void *value);

enum { AM_UART_CONFIG = 1, AM_UART_TX, AM_UART_RX, AM_TIMER_CONFIG, AM_TIMER_RTC, AM_TIMER_UPTIME };

/* clang-format off */
typedef struct { bool present; } AM_UART_CONFIG_T;
typedef struct { char data; } AM_UART_TX_T;
typedef struct { char data; } AM_UART_RX_T;
typedef struct { bool present, has_rtc; } AM_TIMER_CONFIG_T;
typedef struct { int year, month, day, hour, minute, second; } AM_TIMER_RTC_T;
typedef struct { uint64_t us; } AM_TIMER_UPTIME_T;
/* clang-format on */
