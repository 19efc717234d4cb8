package group

import (
	"slices"
	"strings"

	"github.com/nasd/nasd/internal/errs"
)

// fork returns a copy of the attempt for another goroutine.
func (a *attempt) fork() *attempt {
	other := *a
	other.failures, other.corrupt = slices.Clone(a.failures), nil
	return &other
}

// drop puts members out of use.
func (a *attempt) drop(members set, kind errs.Kind, why string) {
	for i := range (members & a.usable).all() {
		a.failures[i] = errs.New(kind, "drive %s: %s", a.view.Members[i].Drive, why)
	}
	a.usable &^= members
}

// dropFailed puts out of use the members that have a failure.
func (a *attempt) dropFailed() {
	for i, err := range a.failures {
		if err != nil {
			a.usable &^= one(i)
		}
	}
}

// dropping repeats a step without the members that failed in it, for as long
// as enough are left.
func (a *attempt) dropping(step func() error) error {
	for {
		if err := a.enough(); err != nil {
			return err
		}
		before := a.usable
		if err := step(); err == nil || a.usable == before {
			return err
		}
	}
}

// enough returns an error if the usable members cannot produce the data.
func (a *attempt) enough() error {
	if a.usable.count() < a.Data {
		return a.tooFew()
	}
	return nil
}

// beyondTolerance is the failure of more members than the layout allows for.
type beyondTolerance struct{ error }

func (b beyondTolerance) Unwrap() error { return b.error }

// tooFew is the error when the usable members are not enough. Its kind is Lost
// if waiting for drives cannot help.
func (a *attempt) tooFew() error {
	kind, mayReturn := errs.Unavailable, a.usable.count()
	var reasons []string
	for i, err := range a.failures {
		if a.usable.has(i) || err == nil {
			continue
		}
		reasons = append(reasons, err.Error())
		if k := errs.KindOf(err); k != errs.Lost && k != errs.Corrupt && k != errs.NotExist {
			mayReturn++
		}
	}
	if mayReturn < a.Data {
		kind = errs.Lost
	}
	return beyondTolerance{errs.New(kind, "%d of its %d drives have failed, and its layout tolerates %d: %s",
		len(reasons), a.width(), a.Parity, strings.Join(reasons, "; "))}
}
