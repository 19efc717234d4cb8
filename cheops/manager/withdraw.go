package manager

import (
	"context"
	"time"

	"github.com/nasd/nasd/internal/admin"
)

// Lifetime returns how long a capability lasts.
func (m *Manager) Lifetime() time.Duration { return m.lifetime }

// RevokeAll withdraws every capability issued so far, by retiring the working
// keys. It returns the drives that are down, and learn of it when they come back.
func (m *Manager) RevokeAll(ctx context.Context) (pending []string, err error) {
	applied, err := m.rotateKeys(ctx, admin.Rotation{Retire: true})
	return applied.Pending, err
}
