// Package input opens a data set for mining, wherever it is and whatever its form.
//
// The miner scans two forms: FIMI text of plain numbers, and the packed form.
// Files in those forms are scanned where they lie, by all ranks or by the
// drives. Any other data set is read once, by rank 0, and dealt to the ranks as
// packed blocks.
package input

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/nasd/nasd/apps/mine/internal/forms"
	"github.com/nasd/nasd/apps/mine/internal/packed"
	"github.com/nasd/nasd/internal/errs"
	"github.com/nasd/nasd/jobs"
)

// glance is how much of a file shows whether it can be scanned as it is. It is
// small because on-drive mining should put next to nothing on the network.
const glance = 8 << 10

// Options say how to read a data set.
type Options struct {
	forms.Options
	Cluster  string            // the cluster's directory
	Source   jobs.Source       // if not nil, the file that the path stands for
	OnDrive  bool              // refuse a data set that drives cannot count
	Memory   int64             // the budget for grouping a long table; zero for the default
	Note     func(string)      // if not nil, is told on rank 0 what was guessed
	Progress func(bytes int64) // if not nil, is told of bytes as they are converted
}

func (o Options) note(format string, args ...any) {
	if o.Note != nil {
		o.Note(fmt.Sprintf(format, args...))
	}
}

// announce says what a data set was taken for, unless the user said.
func (o Options) announce(subject string, files int, form string) {
	if files > 1 {
		subject += fmt.Sprintf(" (%d files)", files)
	}
	if o.Format == "" || o.Format == forms.Auto || !strings.HasPrefix(form, "FIMI") {
		o.note("reading %s as %s", subject, form)
	}
}

// Part is a file of a data set, in a form that the miner scans.
type Part struct {
	Name   string
	Source jobs.Source // an *sio.File if it is in the cluster
	Size   int64
	// Names is a packed part's table of names, by number from 1. It is nil for FIMI text.
	Names []string
	// Private marks blocks that only this rank has. Other parts are the same on every rank.
	Private bool
}

// Set is an open data set.
type Set struct {
	Parts []Part

	place   place
	handles []io.Closer
}

// Close closes the parts.
func (s *Set) Close() (err error) {
	for _, handle := range s.handles {
		err = errors.Join(err, handle.Close())
	}
	return errors.Join(err, s.place.close())
}

// survey is what rank 0 finds at a path.
type survey struct {
	Entries []entry
	Packed  []bool // by entry; shorter than Entries if they must be converted
}

func (s survey) scannable() bool { return len(s.Packed) == len(s.Entries) }

// Open opens a file, a directory of part files, or "-" for rank 0's standard
// input. Every rank calls it, with the same arguments.
func Open(ctx context.Context, comm jobs.Comm, path string, options Options) (_ *Set, err error) {
	if err := options.Check(); err != nil {
		return nil, err
	}
	set := new(Set)
	if set.place, err = connect(ctx, path, options); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			set.Close()
		}
	}()
	var found survey
	if comm.Rank() == 0 {
		if found, err = set.place.survey(ctx, path, options); err != nil {
			return nil, err
		}
	}
	if err := broadcast(ctx, comm, &found); err != nil {
		return nil, err
	}
	if !found.scannable() {
		return set, set.deal(ctx, comm, path, found.Entries, options)
	}
	for i, e := range found.Entries {
		if err := set.addShared(ctx, comm, e, found.Packed[i]); err != nil {
			return nil, about(e, err)
		}
	}
	return set, nil
}

func (s *Set) addShared(ctx context.Context, comm jobs.Comm, e entry, isPacked bool) error {
	f, err := s.place.open(ctx, comm, e)
	if err != nil {
		return err
	}
	part := Part{Name: e.name(), Source: f.source, Size: e.Size}
	if isPacked {
		part.Names, err = packed.Names(f.source, e.Size)
	}
	s.handles, s.Parts = append(s.handles, f.handle), append(s.Parts, part)
	return err
}

func (p place) survey(ctx context.Context, path string, options Options) (found survey, err error) {
	if found.Entries, err = p.list(ctx, path); err != nil {
		return found, err
	}
	for _, e := range found.Entries {
		head, err := p.glanceAt(ctx, e)
		if err != nil {
			return found, err
		}
		isPacked := packed.HasMagic(head)
		if !isPacked && (e.Size < 0 || !forms.IsRawFIMI(head, e.Size <= glance, options.Options)) {
			break
		}
		found.Packed = append(found.Packed, isPacked)
	}
	switch {
	case options.OnDrive && !found.scannable():
		return found, errs.New(errs.Unsupported, "drives count only FIMI text of numbers and the packed form; run `%s` and mine that", convertCommand(path, options.Options))
	case options.OnDrive && p.client == nil:
		return found, errs.New(errs.Invalid, "--on-drive needs a file in the cluster; copy it there with `nasd cp %s nasd:/`", shellWord(path))
	case found.scannable() && found.Packed[0]:
		options.announce(path, len(found.Entries), packedDescription)
	case found.scannable():
		options.announce(path, len(found.Entries), forms.Plan{Format: forms.FIMI}.String())
	}
	return found, nil
}

// glanceAt returns the first bytes of a file, and none of a stream.
func (p place) glanceAt(ctx context.Context, e entry) ([]byte, error) {
	if e.Size <= 0 {
		return nil, nil
	}
	f, err := p.open(ctx, nil, e)
	if err != nil {
		return nil, err
	}
	defer f.handle.Close()
	return f.head(ctx, glance)
}

// broadcast gives every rank the value that rank 0 has.
func broadcast[T survey | []string](ctx context.Context, comm jobs.Comm, value *T) error {
	if comm.Size() == 1 {
		return nil
	}
	var encoded bytes.Buffer
	if comm.Rank() == 0 {
		if err := gob.NewEncoder(&encoded).Encode(value); err != nil {
			return err
		}
	}
	data, err := comm.Broadcast(ctx, 0, encoded.Bytes())
	if err != nil || comm.Rank() == 0 {
		return err
	}
	return gob.NewDecoder(bytes.NewReader(data)).Decode(value)
}
