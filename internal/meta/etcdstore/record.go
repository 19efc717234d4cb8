package etcdstore

import (
	"encoding/json"
	"time"

	"github.com/nasd/nasd/internal/errs"
)

// format is the version of the leader's record, and of the keys beside it.
const format = 1

// record is the value of the leader's key. No two are alike.
type record struct {
	Format   int           `json:"format"`
	Addr     string        `json:"addr"`
	Term     string        `json:"term"` // random
	Count    uint64        `json:"count"`
	Lease    time.Duration `json:"lease"` // nanoseconds
	Resigned bool          `json:"resigned,omitempty"`
}

func (r record) encode() string {
	text, _ := json.Marshal(r) // it cannot fail for this type
	return string(text)
}

func decodeRecord(text []byte) (r record, err error) {
	if err := json.Unmarshal(text, &r); err != nil {
		return r, errs.New(errs.Unsupported, "its key for the leader was not written by nasd; choose another prefix")
	}
	if r.Format != format {
		return r, errs.New(errs.Unsupported, "its keys have format %d, and this nasd reads format %d", r.Format, format)
	}
	return r, nil
}
