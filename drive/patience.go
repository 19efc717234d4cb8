package drive

import "time"

// Patience returns how long calls wait for drives that cannot be reached, so
// that layers with FailFast handles can wait as long.
func (c *Client) Patience() time.Duration { return c.patience }
