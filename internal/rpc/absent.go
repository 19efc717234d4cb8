package rpc

import (
	"context"
	"errors"
)

// Absent reports whether the client has no connection, and one attempt to make
// one finds no manager. It lets a caller that can do without one not wait.
func (c *Client) Absent(ctx context.Context) bool {
	_, err := c.connect(ctx)
	_, unreached := errors.AsType[retryable](err)
	return unreached && ctx.Err() == nil && c.life.Err() == nil
}
