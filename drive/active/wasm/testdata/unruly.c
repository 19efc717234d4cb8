// The first byte of a record says how this kernel misbehaves.
#include "nasd.h"

static volatile uint32_t takes;

static int recurse(int depth) { return takes == 12345 ? 0 : recurse(depth + 1) + takes * depth; }

static int take(uint64_t offset, uint32_t size) {
	switch (nasd_byte(0)) {
	case 'l':
		for (;;)
			takes++;
	case 'm':
		for (;;)
			*(volatile char *)((char *)nasd_allocate(1 << 20) - 1) = 1;
	case 'c':
		return *(volatile int *)0xfffffff0;
	case 's':
		return recurse(0);
	case 'o':
		for (;;)
			nasd_host_emit(nasd_out, sizeof nasd_out);
	case 'p':
		nasd_host_emit((void *)0xffffff00, 4096);
		return 0;
	case 'f':
		return nasd_fail("bad\nrecord\x1b[2J");
	}
	nasd_emit_decimal(takes++);
	return 0;
}

NASD_KERNEL(.take = take)
