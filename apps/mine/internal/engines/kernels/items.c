/* items.c counts the baskets that hold each item. Counter c is for the item with
 * code c, and counter 0 for the baskets that are not empty. */
#define NASD_COUNTERS (1 << 17)
#include "baskets.h"

/* Items are counted as they come, and listed in case the basket is dropped. */
static uint32_t items[CODES], item_count;

NASD_INLINE void add_item(uint32_t code) {
	items[nasd_below(item_count++, CODES)] = code;
	nasd_count(code, 1);
}

NASD_INLINE void end_basket(void) {
	nasd_count(0, item_count > 0);
	item_count = 0;
}

static long take_back(uint32_t i) {
	nasd_count(items[nasd_below(i, CODES)], -1);
	return 0;
}

NASD_INLINE void drop_basket(void) {
	nasd_loop(item_count, take_back);
	item_count = 0;
}

NASD_KERNEL(.take = take)
