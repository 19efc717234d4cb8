// A histogram of the whole numbers in one column of a text table. Columns are
// parted by commas or tabs, and a cell that is not all digits is passed over.
//
//	clang -O2 -ffreestanding -I ../../../drive/active/sdk --target=wasm32 -mbulk-memory -nostdlib -Wl,--no-entry histogram.c -o histogram.wasm
//	clang -O2 -ffreestanding -I ../../../drive/active/sdk --target=bpf -mcpu=v3 -g -c histogram.c -o histogram.o
//	nasd scan --kernel histogram.wasm --params '3 100' --on-drive nasd:/latency.csv
//
// The parameters are the column, from 1, and the width of a bin. Each line of the
// report has the least value of a bin and its count. The last bin has no end.

#define NASD_COUNTERS 4096
#include "nasd.h"

#define LARGEST 999999999999999999ull // larger numbers count as this one

static uint64_t settings[2]; // the column and the width
static uint32_t input_size, column, digits, others;
static uint64_t value;

static long read_setting(uint32_t i) {
	uint32_t digit = nasd_byte(i) - '0';
	if (digit > 9)
		column++;
	else
		settings[nasd_below(column, 2)] = settings[nasd_below(column, 2)] * 10 + digit;
	return 0;
}

static int start(uint32_t size) {
	nasd_loop(size, read_setting);
	if (column != 1 || settings[0] == 0 || settings[1] == 0)
		return nasd_fail("give the column and the width of a bin, such as --params '3 100'");
	return 0;
}

static long take_byte(uint32_t i) {
	uint32_t byte = i < input_size ? nasd_byte(i) : '\n', digit = byte - '0';
	if (digit <= 9) {
		value = value > LARGEST / 10 ? LARGEST : value * 10 + digit;
		digits++;
	} else if (byte == ',' || byte == '\t' || byte == '\n') {
		if (column == settings[0] && digits > 0 && others == 0) {
			uint64_t bin = value / settings[1];
			nasd_count(bin < NASD_COUNTERS ? bin : NASD_COUNTERS - 1, 1);
		}
		column = byte == '\n' ? 1 : column + 1;
		value = digits = others = 0;
	} else if (byte != '\r') {
		others++;
	}
	return 0;
}

static int take(uint64_t offset, uint32_t size) {
	input_size = size, column = 1;
	nasd_loop(size + 1, take_byte); // one more, for a last line with no newline
	return 0;
}

static long report_bin(uint32_t bin) {
	uint64_t count = nasd_counters[nasd_below(bin, NASD_COUNTERS)];
	if (count > 0) {
		nasd_emit_decimal(bin * settings[1]);
		nasd_emit_byte('\t');
		nasd_emit_decimal(count);
		nasd_emit_byte('\n');
	}
	return 0;
}

static int report(void) {
	nasd_loop(NASD_COUNTERS, report_bin);
	return 0;
}

NASD_KERNEL(.start = start, .take = take, .report = report)
