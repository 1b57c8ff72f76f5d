/* What kind of build this is: the port's macros, the debug switches, and assertions. */
#ifndef QR_BUILD_H
#define QR_BUILD_H

#include "quarry.h"

#include "quarry_port.h"
#include "tuning.h"

#if defined(QUARRY_PORT_SINGLE_CPU) && defined(QUARRY_PORT_HAS_FENCE)
#error "QUARRY_PORT_SINGLE_CPU leaves no other CPU for QUARRY_PORT_HAS_FENCE to fence"
#endif
#if defined(QR_HOST_LOCKS) && defined(QUARRY_PORT_HAS_FENCE)
#error "QR_HOST_LOCKS keeps every call under the host's locks, which QUARRY_PORT_HAS_FENCE skips"
#endif

/* How a CPU's fast paths are kept safe from a drain, which runs on another CPU. The more the port
 * promises, the less a pop costs. cpu/magazine.h has the protocol.
 *
 *                   the port promises                      a pop costs     a drain takes
 *   QR_BY_LOCK      nothing                                its CPU's lock  every CPU's lock
 *   QR_BY_EXCHANGE  no two callers have one CPU's number   an exchange     the same
 *   QR_BY_FENCE     that, and quarry_port_fence            plain stores    those, and a fence
 *   QR_ALONE        there is one CPU                       plain stores    its lock
 *
 * A fence makes another CPU execute a memory barrier, usually with an interrupt. */
#define QR_BY_LOCK 0
#define QR_BY_EXCHANGE 1
#define QR_BY_FENCE 2
#define QR_ALONE 3

#if defined(QUARRY_PORT_SINGLE_CPU)
#define QR_PROTOCOL QR_ALONE
#elif defined(QUARRY_PORT_HAS_FENCE)
#define QR_PROTOCOL QR_BY_FENCE
#elif defined(QUARRY_PORT_UNIQUE_CPUS)
#define QR_PROTOCOL QR_BY_EXCHANGE
#else
#define QR_PROTOCOL QR_BY_LOCK
#endif

#if defined(__has_feature)
#define QR_HAS_FEATURE(name) __has_feature(name)
#else
#define QR_HAS_FEATURE(name) 0
#endif

#if defined(QUARRY_DEBUG) && QUARRY_DEBUG
#define QR_DEBUG 1
#else
#define QR_DEBUG 0
#endif

#if defined(__SANITIZE_ADDRESS__) || QR_HAS_FEATURE(address_sanitizer)
#define QR_ASAN 1
#else
#define QR_ASAN 0
#endif

#if defined(__SANITIZE_THREAD__) || QR_HAS_FEATURE(thread_sanitizer)
#define QR_TSAN 1
#else
#define QR_TSAN 0
#endif

/* The debug build and ASan share src/debug/, and are called checked builds. */
#if QR_DEBUG || QR_ASAN
#define QR_CHECKED 1
#define QR_IF_CHECKED(...) __VA_ARGS__
#else
#define QR_CHECKED 0
#define QR_IF_CHECKED(...)
#endif

/* Tools that watch memory accesses cannot see into assembly. */
#if (defined(__x86_64__) || defined(__i386__)) && !QR_ASAN && !QR_TSAN && !defined(QR_NO_ASM)
#define QR_X86_ASM 1
#else
#define QR_X86_ASM 0
#endif

/* The tests switch assertions on with -DQR_ASSERTS=1, and the debug build has them too. */
#ifndef QR_ASSERTS
#define QR_ASSERTS QR_DEBUG
#endif
#define qr_assert(condition)                                                                       \
  do {                                                                                             \
    if (QR_ASSERTS && !(condition)) quarry_port_panic("quarry: assertion failed: " #condition);    \
  } while (0)

/* For the steps of a fast path. Without optimisation, each copy would get stack slots of its own.
 */
#ifdef __OPTIMIZE__
#define QR_INLINE static inline __attribute__((__always_inline__, __unused__))
#else
#define QR_INLINE static inline __attribute__((__unused__))
#endif

/* Keeps a function, and its stack frame, out of its callers. It is for where a fast path gives up,
 * for a step whose frame must not add to its siblings', and for what would be copied many times.
 */
#define QR_OUTLINE static __attribute__((__noinline__, __unused__))

/* For what is rare. It is compiled for size, and so is whatever only it calls. */
#ifdef __clang__
#define QR_RARE __attribute__((__cold__, __minsize__))
#else
#define QR_RARE __attribute__((__cold__))
#endif
#define QR_COLD static QR_RARE __attribute__((__noinline__, __unused__))

#define qr_likely(condition) __builtin_expect(!!(condition), 1)
#define qr_unlikely(condition) __builtin_expect(!!(condition), 0)

/* Keeps the compiler from knowing where a value came from. On a fast path, it would otherwise work
 * the value out again for each use. */
#define qr_hide(variable) __asm__("" : "+r"(variable))

/* The struct that a member belongs to. */
#define qr_container_of(pointer, type, member)                                                     \
  ((type *)((uintptr_t)(pointer)-offsetof(type, member)))

enum { QR_LINE_SHIFT = 6, QR_LINE = 1 << QR_LINE_SHIFT }; /* of the processor's caches */

#endif
