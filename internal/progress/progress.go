// Package progress keeps one line of status on a terminal while work runs.
package progress

import (
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/term"

	"github.com/nasd/nasd/internal/size"
)

const period = 250 * time.Millisecond

// Show redraws status() on standard error until stop is called, which erases
// it. It shows nothing unless standard error is a terminal, nor for short work.
func Show(status func() string) (stop func()) {
	terminal := int(os.Stderr.Fd())
	if !term.IsTerminal(terminal) {
		return func() {}
	}
	quit := make(chan struct{})
	var drawing sync.WaitGroup
	drawing.Go(func() {
		for erase := ""; ; erase = "\r\x1b[K" {
			select {
			case <-quit:
				fmt.Fprint(os.Stderr, erase)
				return
			case <-time.After(period):
			}
			line := []rune(status())
			if width, _, err := term.GetSize(terminal); err == nil && width > 1 {
				line = line[:min(len(line), width-1)]
			}
			fmt.Fprintf(os.Stderr, "\r%s\x1b[K", string(line))
		}
	})
	return sync.OnceFunc(func() {
		close(quit)
		drawing.Wait()
	})
}

// Bytes shows a running total of bytes and their rate. Any goroutine may call add.
func Bytes(verb string) (add func(n int64), stop func()) {
	var done atomic.Int64
	began := time.Now()
	return func(n int64) { done.Add(n) }, Show(func() string {
		rate := float64(done.Load()) / time.Since(began).Seconds()
		return fmt.Sprintf("%s %s, %s/s", verb, size.Format(done.Load()), size.Format(int64(rate)))
	})
}
