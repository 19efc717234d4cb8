package wire

import (
	"errors"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// region is memory that a client shares with drives. Only the pages that have
// been touched take memory.
type region struct {
	file  *os.File
	bytes []byte

	mu   sync.Mutex
	free []span // in order, none touching another
}

type span struct{ start, end int }

func (s span) overlaps(o span) bool { return s.start < o.end && o.start < s.end }

func newRegion(size int) (*region, error) {
	fd, err := unix.MemfdCreate("nasd", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return nil, err
	}
	r := &region{file: os.NewFile(uintptr(fd), "nasd"), free: []span{{0, size}}}
	if err = unix.Ftruncate(fd, int64(size)); err == nil {
		_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, unix.F_SEAL_SHRINK|unix.F_SEAL_GROW|unix.F_SEAL_SEAL)
	}
	if err == nil {
		r.bytes, err = mapRegion(fd)
	}
	if err != nil {
		r.file.Close()
		return nil, err
	}
	return r, nil
}

// mapRegion maps a region's file. It refuses any file whose pages could vanish,
// because touching one of those would kill the process.
func mapRegion(fd int) ([]byte, error) {
	var fs unix.Statfs_t
	var file unix.Stat_t
	seals, err := unix.FcntlInt(uintptr(fd), unix.F_GET_SEALS, 0)
	if err = errors.Join(err, unix.Fstatfs(fd, &fs), unix.Fstat(fd, &file)); err != nil {
		return nil, err
	}
	if seals&unix.F_SEAL_SHRINK == 0 || fs.Type != unix.TMPFS_MAGIC || file.Size > heapBytes {
		return nil, errors.New("shared memory is not sealed against shrinking, or is too large")
	}
	return unix.Mmap(fd, 0, int(file.Size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
}

func unmap(b []byte) { _ = unix.Munmap(b) } // it fails only for what was never mapped

func wholePages(size int) int {
	page := os.Getpagesize()
	return (size + page - 1) / page * page
}

// take returns the lowest free pages that hold size bytes, which keeps the
// memory in use small and warm.
func (r *region) take(size int) (s span, ok bool) {
	size = wholePages(size)
	r.mu.Lock()
	defer r.mu.Unlock()
	for i := range r.free {
		if f := &r.free[i]; f.end-f.start >= size {
			s = span{f.start, f.start + size}
			if f.start = s.end; f.start == f.end {
				r.free = slices.Delete(r.free, i, i+1)
			}
			return s, true
		}
	}
	return s, false
}

// give undoes take.
func (r *region) give(s span) {
	r.mu.Lock()
	defer r.mu.Unlock()
	i, _ := slices.BinarySearchFunc(r.free, s.start, func(f span, start int) int { return f.start - start })
	j := i
	if j < len(r.free) && r.free[j].start == s.end {
		s.end, j = r.free[j].end, j+1
	}
	if i > 0 && r.free[i-1].end == s.start {
		s.start, i = r.free[i-1].start, i-1
	}
	r.free = slices.Replace(r.free, i, j, s)
}
