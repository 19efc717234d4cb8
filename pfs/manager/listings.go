package manager

import (
	"sync"

	storage "github.com/nasd/nasd/cheops/manager"
	"github.com/nasd/nasd/pfs/internal/proto"
)

// The store is the truth for names, and the manager can always list from it. A
// directory's object is a copy of one version, which is written in the background
// once it has been paid for: the manager must have listed at least as many
// entries of that same version as the last copy took. Writing copies therefore
// never costs more than listing has, however often the directory changes.
const (
	callCost    = 64           // a call counts as at least this many entries
	objectCost  = 4 * callCost // and an object as this many
	maxListings = 1 << 14      // directories followed, and so objects in being
	maxBuilds   = 256          // waiting; others are asked for again
)

// listings follows the directories that are being listed.
type listings struct {
	builds chan uint64   // directories whose objects are due
	litter chan struct{} // stale has grown

	mu    sync.Mutex
	byDir map[uint64]*listing
	stale []*storage.Scratch
}

type listing struct {
	version      uint64
	served, cost int
	building     bool

	object *storage.Scratch // of this version, or nil
	size   int64
}

func newListings() *listings {
	return &listings{builds: make(chan uint64, maxBuilds), litter: make(chan struct{}, 1), byDir: map[uint64]*listing{}}
}

// retire has an object removed. The caller holds mu.
func (l *listings) retire(object *storage.Scratch) {
	if object == nil {
		return
	}
	l.stale = append(l.stale, object)
	select {
	case l.litter <- struct{}{}:
	default:
	}
}

// restart makes a directory pay anew, at a version. The caller holds mu.
func (l *listings) restart(d *listing, version uint64) {
	l.retire(d.object)
	d.version, d.served, d.object = version, 0, nil
}

// outdate retires the objects of directories that have changed in any way.
func (l *listings) outdate(edits []*edit) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, e := range edits {
		if d := l.byDir[e.after.ID]; d != nil && (d.version < e.after.Version || e.gone) {
			if l.restart(d, e.after.Version); e.gone {
				delete(l.byDir, e.after.ID)
			}
		}
	}
}

// offer returns the way to a directory's object, if it has one that can be read.
func (l *listings) offer(dir node, request proto.ListRequest) *proto.Listing {
	l.mu.Lock()
	defer l.mu.Unlock()
	d := l.byDir[dir.ID]
	if d == nil || d.object == nil || d.version != dir.Version {
		return nil
	}
	grant, up := d.object.Grant()
	if !up || request.Damaged == d.version+1 {
		l.restart(d, d.version)
		return nil
	}
	if !request.Parse {
		return nil
	}
	return &proto.Listing{Grant: grant, Size: d.size}
}

// served notes that the manager has listed some of a directory's entries itself.
func (l *listings) served(dir, version uint64, entries int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	d := l.byDir[dir]
	if d == nil {
		l.makeRoom()
		d = &listing{version: version, cost: objectCost}
		l.byDir[dir] = d
	}
	if d.version < version {
		l.restart(d, version)
	}
	if d.version != version || d.object != nil || d.building {
		return
	}
	if d.served >= d.cost {
		select {
		case l.builds <- dir:
			d.building = true
		default:
		}
	}
	d.served += max(entries, callCost)
}

func (l *listings) makeRoom() {
	for id, d := range l.byDir {
		if len(l.byDir) < maxListings {
			return
		}
		l.retire(d.object)
		delete(l.byDir, id)
	}
}

// due returns the version of a directory whose object is still wanted.
func (l *listings) due(dir uint64) (version uint64, wanted bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	d := l.byDir[dir]
	if d == nil {
		return 0, false
	}
	d.building = d.building && d.served >= d.cost
	return d.version, d.building
}

// built ends an attempt that read so many entries. A size of zero means that it failed.
func (l *listings) built(dir, version uint64, object *storage.Scratch, size int64, entries int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	d := l.byDir[dir]
	if d != nil {
		d.building, d.served, d.cost = false, 0, max(entries, objectCost)
	}
	if d == nil || d.version != version || d.object != nil || size == 0 {
		l.retire(object)
		return
	}
	d.object, d.size = object, size
}

func (l *listings) takeStale() (stale []*storage.Scratch) {
	l.mu.Lock()
	defer l.mu.Unlock()
	stale, l.stale = l.stale, nil
	return stale
}
