package nfs

import (
	"crypto/sha256"
	"encoding/binary"
	"sync"
)

// The cookies that stand for no name of a directory.
const (
	cookieStart = iota
	cookieDot
	cookieDotDot
)

// keptCookies is how many are remembered at least. Twice as many may be.
const keptCookies = 1 << 15

// cookieOf returns the cookie that resumes a listing after a name. It depends on
// nothing else, so it holds while other names come and go, and across a restart.
// Its top bit is clear, for clients that use it as an offset.
func cookieOf(name string) uint64 {
	sum := sha256.Sum256([]byte(name))
	return max(binary.BigEndian.Uint64(sum[:])>>1, cookieDotDot+1)
}

// cookies remembers the names of recent cookies. That spares a search, and lets
// a listing go on after a name that has been removed.
type cookies struct {
	mu            sync.Mutex
	recent, older map[uint64]string
}

func (k *cookies) issue(name string) uint64 {
	cookie := cookieOf(name)
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.recent == nil || len(k.recent) >= keptCookies {
		k.recent, k.older = map[uint64]string{}, k.recent
	}
	k.recent[cookie] = name
	return cookie
}

func (k *cookies) name(cookie uint64) (name string, known bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if name, known = k.recent[cookie]; !known {
		name, known = k.older[cookie]
	}
	return name, known
}
