package manager

import "testing"

func TestTheCleanerMakesProgressOnFullDisks(t *testing.T) {
	const run, keptBack = 128 << 10, 16 << 20
	r := newRig(t, 3, Config{})
	r.takeOverCleaning()
	f := r.newLogClient().createLog("log:2+1", testUnit)
	for n := range 8 {
		f.put(n*run, run).sync().put(n*run, run/2).sync()
	}
	for _, d := range r.drives {
		d.kill() // so that it looks at its disk afresh
		d.revive()
		d.disk.SetCapacity(d.disk.Used() + keptBack*3/4)
	}
	r.clean()
	f.verify()
	if _, stored := r.stored(); stored != 8*run*3/2 {
		t.Errorf("the drives hold %d bytes, want %d", stored, 8*run*3/2)
	}
}
