package pebblestore

import "github.com/cockroachdb/pebble/v2/vfs"

// lean is a file system on which files take only the space that they fill.
// Pebble would allocate a memtable's worth ahead for each of several logs, which
// is more than the records of many thousands of files.
type lean struct{ vfs.FS }

type leanFile struct{ vfs.File }

func (leanFile) Preallocate(_, _ int64) error { return nil }

func leanly(file vfs.File, err error) (vfs.File, error) {
	if err != nil {
		return nil, err
	}
	return leanFile{file}, nil
}

func (l lean) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return leanly(l.FS.Create(name, category))
}

func (l lean) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return leanly(l.FS.ReuseForWrite(old, name, category))
}

func (l lean) Unwrap() vfs.FS { return l.FS }
