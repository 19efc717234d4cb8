package wasm

import (
	"crypto/sha256"
	"encoding/hex"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"
)

const (
	// largeModule is the size from which compiling takes a noticeable time.
	largeModule = 256 << 10
	maxOnDisk   = 8
)

// cacheDir returns a directory for the module's compiled code, or "" if it is to
// have none. It removes those of all but the modules that were used last.
func (m module) cacheDir() string {
	if m.cacheRoot == "" || len(m.code) < largeModule {
		return ""
	}
	dir, err := filepath.Abs(filepath.Join(m.cacheRoot, hex.EncodeToString(m.key.hash[:])))
	if err != nil || os.MkdirAll(dir, 0o700) != nil || os.Chtimes(dir, time.Time{}, time.Now()) != nil {
		return ""
	}
	entries, _ := os.ReadDir(m.cacheRoot) // at worst the cache stays too large
	var modules []fs.FileInfo
	for _, entry := range entries {
		hash, _ := hex.DecodeString(entry.Name())
		if info, err := entry.Info(); err == nil && len(hash) == sha256.Size {
			modules = append(modules, info)
		}
	}
	slices.SortFunc(modules, func(a, b fs.FileInfo) int { return b.ModTime().Compare(a.ModTime()) })
	for _, old := range modules[min(len(modules), maxOnDisk):] {
		_ = os.RemoveAll(filepath.Join(m.cacheRoot, old.Name()))
	}
	return dir
}
