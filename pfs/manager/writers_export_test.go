package manager

import "context"

func (m *Manager) SweepWriters(ctx context.Context) error { return m.sweepWriters(ctx) }
