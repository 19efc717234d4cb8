// This kernel counts lines, words and bytes. Build it for WebAssembly or for eBPF,
// and run it:
//
//	clang -O2 -ffreestanding --target=wasm32 -mbulk-memory -nostdlib -Wl,--no-entry kernel.c -o kernel.wasm
//	clang -O2 -ffreestanding --target=bpf -mcpu=v3 -g -c kernel.c -o kernel.o
//	nasd scan --kernel kernel.wasm kernel.c
//
// For a file in the cluster, add --on-drive and --stats. nasd.h explains the rest.

// Counters merge by themselves. Each drive has its own, and sees only some records.
#define NASD_COUNTERS 3
#include "nasd.h"

enum { LINES, WORDS, BYTES };

static uint32_t in_word;

static long take_byte(uint32_t i) {
	uint8_t byte = nasd_byte(i);
	uint32_t is_word = !(byte == ' ' || (byte >= '\t' && byte <= '\r'));
	nasd_count(LINES, byte == '\n');
	nasd_count(WORDS, is_word && !in_word);
	in_word = is_word;
	return 0;
}

// take gets whole records. What it emits is printed in file order.
static int take(uint64_t offset, uint32_t size) {
	in_word = 0;
	nasd_loop(size, take_byte);
	nasd_count(BYTES, size);
	return 0;
}

// report prints the merged counters.
static int report(void) {
	nasd_emit_decimal(nasd_counters[LINES]);
	nasd_emit_text(" lines, ");
	nasd_emit_decimal(nasd_counters[WORDS]);
	nasd_emit_text(" words, ");
	nasd_emit_decimal(nasd_counters[BYTES]);
	nasd_emit_text(" bytes\n");
	return 0;
}

NASD_KERNEL(.take = take, .report = report)
