// digest.c is digest_test.go's kernel in C.
#define NASD_COUNTERS 2
#include "nasd.h"

static uint32_t record_size, delimiter, input_size, record_start;
static uint64_t input_offset, hash;

static int start(uint32_t size) {
	record_size = nasd_u64(0), delimiter = nasd_byte(4);
	return 0;
}

static long take_byte(uint32_t i) {
	if (i == record_start)
		hash = input_offset + i;
	hash = (hash ^ nasd_byte(i)) * 1099511628211;
	if (i + 1 == input_size || (record_size ? i + 1 - record_start == record_size : nasd_byte(i) == delimiter)) {
		nasd_count(0, 1);
		nasd_count(1, hash);
		if (hash >> 40 & 1) {
			nasd_emit_decimal(input_offset + record_start);
			nasd_emit_text(" ");
			nasd_emit_input(record_start, i + 1 - record_start);
		}
		record_start = i + 1;
	}
	return 0;
}

static int take(uint64_t offset, uint32_t size) {
	input_offset = offset, input_size = size, record_start = 0;
	nasd_loop(size, take_byte);
	return 0;
}

NASD_KERNEL(.start = start, .take = take)
