package manager

import "context"

func (m *Manager) PathOfObject(ctx context.Context, object uint64) (string, bool) {
	return m.pathOfObject(ctx, object)
}

func (m *Manager) SweepUnnamed(ctx context.Context) error  { return m.sweepUnnamed(ctx) }
func (m *Manager) SweepReceipts(ctx context.Context) error { return m.sweepReceipts(ctx) }

func (m *Manager) Soles() int {
	m.soles.mu.RLock()
	defer m.soles.mu.RUnlock()
	return len(m.soles.files)
}
