/* nasd.h: write a nasd kernel in C. One source builds for both engines:
 *
 *   clang -O2 -ffreestanding --target=wasm32 -mbulk-memory -nostdlib -Wl,--no-entry kernel.c -o kernel.wasm
 *   clang -O2 -ffreestanding --target=bpf -mcpu=v3 -g -c kernel.c -o kernel.o
 *
 * A kernel is up to five functions, named once at the end of the file:
 *
 *   NASD_KERNEL(.start = start, .take = take, .merge = merge, .result = result, .report = report)
 *
 *   int start(uint32_t size)                  the input is the parameters
 *   int take(uint64_t offset, uint32_t size)  the input is whole records, from that offset
 *                                             of the file; what it emits is the scan's output
 *   int merge(uint32_t size)                  the input is another instance's result
 *   int result(void)                          emits this instance's result
 *   int report(void)                          emits it for people to read
 *
 * Only take is required. Each returns 0, or nasd_fail("why"). The input lasts for
 * one call. Global variables last for the instance, and start afresh for the next.
 *
 * eBPF code must convince Linux's verifier, which these habits do: make every
 * function static; loop with nasd_loop, unless the count is a small constant;
 * keep what a loop changes in global variables; pass array indexes through
 * nasd_below. WebAssembly needs none of them.
 */
#ifndef NASD_H
#define NASD_H

#include <stdint.h>

#define NASD_VERSION 1
#define NASD_INLINE static inline __attribute__((always_inline, unused))
#define NASD_PRIVATE static __attribute__((unused))

/* So many bytes may be read from any address that nasd_input returns. Past the
 * end of the input their values mean nothing. */
#define NASD_SLACK 16

/* These differ between the engines:
 *
 *   nasd_below(i, n)     i if it is below the constant n, and otherwise some number that is
 *   nasd_input(i)        the address of byte i of the input
 *   nasd_loop(n, turn)   calls turn(0) up to turn(n-1), or until it returns 1 in place of 0
 *   nasd_emit_byte(b)    emits one byte
 *   nasd_fail(text)      ends the scan with a constant message, once its value is returned
 */
#if defined(__bpf__)

/* The most input, and the most output, of one call. A power of two. A call of
 * take gets up to 2 MiB and one more record. */
#ifndef NASD_BUFFER
#define NASD_BUFFER (8 << 20)
#endif
#define NASD_MOST_TURNS (1 << 23) /* of one loop */

const volatile uint32_t nasd_version = NASD_VERSION;
struct nasd_frame {
	uint64_t offset;
	uint32_t step, size, emitted, output_too_long, too_many_turns, unused;
} nasd_frame;
uint8_t nasd_in[NASD_BUFFER + NASD_SLACK], nasd_out[NASD_BUFFER + NASD_SLACK];

/* The check is in assembly because the compiler would drop or disguise it. */
#define nasd_below(i, n) ({ \
	uint64_t nasd_index = (i); \
	if (((n) & ((n) - 1)) == 0) \
		__asm__("%0 &= %1" : "+r"(nasd_index) : "i"((n) - 1)); \
	else \
		__asm__("if %0 < %1 goto +1\n%0 = 0" : "+r"(nasd_index) : "i"(n)); \
	nasd_index; \
})

NASD_INLINE const uint8_t *nasd_input(uint32_t i) { return nasd_in + nasd_below(i, NASD_BUFFER); }

static long (*const nasd_bpf_loop)(uint32_t n, void *turn, void *context, uint64_t flags) = (void *)181;

NASD_INLINE void nasd_loop(uint32_t n, long (*turn)(uint32_t)) {
	if (n > NASD_MOST_TURNS)
		nasd_frame.too_many_turns = 1;
	nasd_bpf_loop(n, turn, 0, 0);
}

NASD_INLINE void nasd_emit_byte(uint8_t byte) {
	uint32_t at = nasd_frame.emitted;
	nasd_out[nasd_below(at, NASD_BUFFER)] = byte;
	nasd_frame.output_too_long |= at / NASD_BUFFER;
	nasd_frame.emitted = at + 1;
}

#define nasd_fail(text) (__builtin_memcpy(nasd_out, text, sizeof(text) - 1), nasd_frame.emitted = sizeof(text) - 1, 1)

#elif defined(__wasm32__)

__attribute__((import_module("nasd"), import_name("emit"))) void nasd_host_emit(const void *bytes, uint32_t size);
__attribute__((import_module("nasd"), import_name("fail"))) void nasd_host_fail(const void *text, uint32_t size);

static uint8_t *nasd_in, nasd_out[1 << 16];
static uint32_t nasd_emitted;

#define nasd_below(i, n) ({ \
	uint32_t nasd_index = (i); \
	((n) & ((n) - 1)) == 0 ? nasd_index & ((n) - 1) : nasd_index < (n) ? nasd_index : 0; \
})

NASD_INLINE const uint8_t *nasd_input(uint32_t i) { return nasd_in + i; }

NASD_INLINE void nasd_loop(uint32_t n, long (*turn)(uint32_t)) {
	for (uint32_t i = 0; i < n && !turn(i); i++) {
	}
}

NASD_PRIVATE void nasd_flush(void) {
	if (nasd_emitted > 0)
		nasd_host_emit(nasd_out, nasd_emitted);
	nasd_emitted = 0;
}

NASD_INLINE void nasd_emit_byte(uint8_t byte) {
	if (nasd_emitted == sizeof nasd_out)
		nasd_flush();
	nasd_out[nasd_emitted++] = byte;
}

#define nasd_fail(text) (nasd_host_fail(text, sizeof(text) - 1), 1)

/* nasd_allocate returns size bytes of zeros that are never freed, or 0. It takes
 * whole pages of 64 KiB. Only WebAssembly has it. */
NASD_PRIVATE void *nasd_allocate(uint32_t size) {
	intptr_t page = __builtin_wasm_memory_grow(0, ((uint64_t)size + 0xffff) >> 16);
	return page < 0 ? 0 : (void *)((uintptr_t)page << 16);
}

#else
#error "compile with --target=wasm32 or --target=bpf"
#endif

/* nasd_byte returns byte i of the input. */
NASD_INLINE uint8_t nasd_byte(uint32_t i) { return *nasd_input(i); }

/* nasd_u64 returns the eight bytes from byte i on, as a little-endian number. */
NASD_INLINE uint64_t nasd_u64(uint32_t i) {
	typedef uint64_t __attribute__((may_alias)) word; /* both engines allow unaligned loads */
	return *(const word *)nasd_input(i);
}

/* nasd_emit_text emits a string constant. */
#define nasd_emit_text(text) \
	do { \
		_Pragma("unroll") for (uint32_t nasd_i = 0; nasd_i < sizeof(text) - 1; nasd_i++) nasd_emit_byte((text)[nasd_i]); \
	} while (0)

static uint32_t nasd_copy_from;

NASD_PRIVATE long nasd_copy_turn(uint32_t i) {
	nasd_emit_byte(nasd_byte(nasd_copy_from + i));
	return 0;
}

/* nasd_emit_input emits size bytes of the input, from byte i on. */
NASD_INLINE void nasd_emit_input(uint32_t i, uint32_t size) {
	nasd_copy_from = i;
	nasd_loop(size, nasd_copy_turn);
}

static uint64_t nasd_number, nasd_place;

NASD_PRIVATE long nasd_place_turn(uint32_t i) {
	if (nasd_number / nasd_place < 10)
		return 1;
	nasd_place *= 10;
	return 0;
}

NASD_PRIVATE long nasd_digit_turn(uint32_t i) {
	nasd_emit_byte('0' + nasd_number / nasd_place % 10);
	nasd_place /= 10;
	if (nasd_place == 0)
		return 1;
	return 0;
}

/* nasd_emit_decimal emits a number as text. */
NASD_INLINE void nasd_emit_decimal(uint64_t number) {
	nasd_number = number, nasd_place = 1;
	nasd_loop(19, nasd_place_turn);
	nasd_loop(20, nasd_digit_turn);
}

/* Define NASD_COUNTERS as a number before including this file to get that many
 * counters, which merge by addition. merge, result and report then have defaults.
 * The result holds, for each counter that is not zero, how many were passed over
 * and then its value, as LEB128 numbers. The report has a line for each. */
#ifdef NASD_COUNTERS

static uint64_t nasd_counters[NASD_COUNTERS];

/* nasd_count adds to counter i, which must be below NASD_COUNTERS. */
NASD_INLINE void nasd_count(uint32_t i, uint64_t amount) { nasd_counters[nasd_below(i, NASD_COUNTERS)] += amount; }

static struct {
	uint64_t next, number;     /* the next counter, and the number in hand */
	uint32_t at, merged, size; /* places in a result that is being read */
} nasd_codec;

static long nasd_write_turn(uint32_t i) {
	uint64_t rest = nasd_codec.number >> 7;
	if (rest == 0) {
		nasd_emit_byte(nasd_codec.number);
		return 1;
	}
	nasd_emit_byte(nasd_codec.number | 0x80);
	nasd_codec.number = rest;
	return 0;
}

static long nasd_result_turn(uint32_t i) {
	uint64_t value = nasd_counters[nasd_below(i, NASD_COUNTERS)];
	if (value != 0) {
		nasd_codec.number = i - nasd_codec.next, nasd_codec.next = i + 1;
		nasd_loop(10, nasd_write_turn);
		nasd_codec.number = value;
		nasd_loop(10, nasd_write_turn);
	}
	return 0;
}

NASD_INLINE int nasd_default_result(void) {
	nasd_codec.next = 0;
	nasd_loop(NASD_COUNTERS, nasd_result_turn);
	return 0;
}

static long nasd_read_turn(uint32_t i) {
	uint64_t byte = nasd_byte(nasd_codec.at++);
	nasd_codec.number |= (byte & 0x7f) << (7 * i & 63);
	return 1 - (byte >> 7);
}

NASD_INLINE uint64_t nasd_read_leb128(void) {
	nasd_codec.number = 0;
	nasd_loop(10, nasd_read_turn);
	return nasd_codec.number;
}

static long nasd_merge_turn(uint32_t i) {
	if (nasd_codec.at >= nasd_codec.size)
		return 1;
	uint64_t passed_over = nasd_read_leb128();
	nasd_codec.next += passed_over;
	if (nasd_codec.next >= NASD_COUNTERS)
		return 1;
	uint64_t value = nasd_read_leb128();
	nasd_count(nasd_codec.next++, value);
	nasd_codec.merged = nasd_codec.at;
	return 0;
}

NASD_INLINE int nasd_default_merge(uint32_t size) {
	nasd_codec.next = nasd_codec.at = nasd_codec.merged = 0, nasd_codec.size = size;
	nasd_loop(NASD_COUNTERS, nasd_merge_turn);
	return nasd_codec.merged == size ? 0 : nasd_fail("the result is not a list of this kernel's counters");
}

static long nasd_report_turn(uint32_t i) {
	uint64_t value = nasd_counters[nasd_below(i, NASD_COUNTERS)];
	if (value != 0) {
		nasd_emit_decimal(i);
		nasd_emit_byte('\t');
		nasd_emit_decimal(value);
		nasd_emit_byte('\n');
	}
	return 0;
}

NASD_INLINE int nasd_default_report(void) {
	nasd_loop(NASD_COUNTERS, nasd_report_turn);
	return 0;
}

#else

NASD_INLINE int nasd_default_merge(uint32_t size) { return size == 0 ? 0 : nasd_fail("the kernel has a result but no merge function"); }
NASD_INLINE int nasd_default_result(void) { return 0; }
NASD_INLINE int nasd_default_report(void) { return 0; }

#endif

struct nasd_kernel {
	int (*start)(uint32_t size);
	int (*take)(uint64_t offset, uint32_t size);
	int (*merge)(uint32_t size);
	int (*result)(void);
	int (*report)(void);
};

NASD_INLINE int nasd_dispatch(const struct nasd_kernel k, uint32_t step, uint64_t offset, uint32_t size) {
	switch (step) {
	case 1:
		return k.start ? k.start(size) : size == 0 ? 0 : nasd_fail("the kernel takes no parameters");
	case 2:
		return k.take(offset, size);
	case 3:
		return k.merge ? k.merge(size) : nasd_default_merge(size);
	case 4:
		return k.result ? k.result() : nasd_default_result();
	}
	return k.report ? k.report() : k.result ? k.result() : nasd_default_report();
}

#if defined(__bpf__)

#define NASD_KERNEL(...) \
	__attribute__((section("syscall"), used)) int nasd_call(void *context) { \
		return nasd_dispatch((struct nasd_kernel){__VA_ARGS__}, nasd_frame.step, nasd_frame.offset, nasd_frame.size); \
	}

#else

#define NASD_KERNEL(...) \
	__attribute__((export_name("nasd_version"))) uint32_t nasd_version(void) { return NASD_VERSION; } \
	__attribute__((export_name("nasd_buffer"))) void *nasd_buffer(uint32_t size) { return nasd_in = nasd_allocate(size + NASD_SLACK); } \
	__attribute__((export_name("nasd_call"))) int nasd_call(uint32_t step, uint64_t offset, uint32_t size) { \
		int status = nasd_dispatch((struct nasd_kernel){__VA_ARGS__}, step, offset, size); \
		nasd_flush(); \
		return status; \
	}

#endif
#endif
