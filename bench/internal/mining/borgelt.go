package mining

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nasd/nasd/bench/internal/lab"
)

// miningCase is a task that nasd and Borgelt's miners are both given. Every
// contender writes its lines to a file, and must find the same sets and counts as the first.
type miningCase struct {
	*lab.Lab
	name    string
	file    string
	least   int64
	target  string // all, closed or maximal
	maxSize int    // 0 for no limit
	large   bool   // peers take so long that one turn serves a whole run

	first *setsDigest
	peaks map[string]float64 // the most MiB, by contender
}

func newMiningCase(l *lab.Lab, name, file string, least int64, target string) *miningCase {
	return &miningCase{Lab: l, name: name, file: file, least: least, target: target, peaks: map[string]float64{}}
}

// generatedCase asks for all sets at 0.1% of a file of generated baskets. A quick
// run, whose file is small, takes 1%.
func generatedCase(ctx context.Context, l *lab.Lab, size int64) (*miningCase, error) {
	file := l.Path(fmt.Sprintf("baskets-%d.dat", size))
	if err := l.Baskets(ctx, file, size); err != nil {
		return nil, err
	}
	baskets, err := countLines(file)
	oneIn := l.Sized(1000, 100)
	c := newMiningCase(l, fmt.Sprintf("%d MB, all sets", size/1e6), file, (int64(baskets)+oneIn-1)/oneIn, "all")
	c.large = true
	return c, err
}

func countLines(path string) (lines int, err error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	buffer := make([]byte, bufio.MaxScanTokenSize)
	for err == nil {
		var n int
		n, err = file.Read(buffer)
		lines += bytes.Count(buffer[:n], []byte("\n"))
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return lines, err
}

// setsDigest stands for a list of sets with their counts, whatever the order of the
// lines, and the order and quoting of the words in each.
type setsDigest struct {
	Lines int
	Sum   uint64
}

func digestSets(path string) (d setsDigest, err error) {
	file, err := os.Open(path)
	if err != nil {
		return d, err
	}
	defer file.Close()
	mix := func(x uint64) uint64 {
		high, low := bits.Mul64(x, 0x9e3779b97f4a7c15)
		return high ^ low
	}
	lines := bufio.NewScanner(file)
	for ; lines.Scan(); d.Lines++ {
		var line, word uint64
		for _, b := range lines.Bytes() {
			if b == ' ' {
				line, word = line+mix(word), 0
			} else if b != '"' {
				word = word*257 + uint64(b)
			}
		}
		d.Sum += mix(line + mix(word))
	}
	return d, lines.Err()
}

// minerTurn is what one run of a miner cost and found.
type minerTurn struct {
	Seconds, PeakMiB float64
	Found            setsDigest
}

// runMiner runs a command, to which it adds the output file.
func (c *miningCase) runMiner(ctx context.Context, command []string) (minerTurn, error) {
	output := c.Path("results")
	defer os.Remove(output)
	done, err := lab.RunProgram(ctx, command[0], append(slices.Clone(command[1:]), output)...)
	if err != nil {
		return minerTurn{}, err
	}
	found, err := digestSets(output)
	return minerTurn{done.Seconds, done.PeakMiB, found}, err
}

// checked returns a contender that is measured in seconds, and whose sets are checked.
func (c *miningCase) checked(name string, run func(context.Context) (minerTurn, error)) lab.Contender {
	return lab.Contender{Name: name, Turn: func(ctx context.Context) (float64, error) {
		turn, err := run(ctx)
		if err != nil {
			return 0, err
		}
		if c.first == nil {
			c.first = &turn.Found
		}
		if turn.Found != *c.first {
			return 0, fmt.Errorf("its %d sets differ from the %d that another contender found", turn.Found.Lines, c.first.Lines)
		}
		c.peaks[name] = max(c.peaks[name], turn.PeakMiB)
		return turn.Seconds, nil
	}}
}

func (c *miningCase) timed(name string, command ...string) lab.Contender {
	return c.checked(name, func(ctx context.Context) (minerTurn, error) { return c.runMiner(ctx, command) })
}

// command returns the arguments of `nasd mine`, up to the name of the output.
func (c *miningCase) command(file string, flags ...string) []string {
	command := append([]string{c.Binary, "mine", file, "--min-count", strconv.FormatInt(c.least, 10), "--target", c.target}, flags...)
	if c.maxSize > 0 {
		command = append(command, "--max-size", strconv.Itoa(c.maxSize))
	}
	return append(command, "-o")
}

func (c *miningCase) borgelt(program string) lab.Contender {
	target := map[string]string{"all": "-ts", "closed": "-tc", "maximal": "-tm"}[c.target]
	command := []string{program, target, fmt.Sprintf("-s-%d", c.least), "-v (%a)"}
	if c.maxSize > 0 {
		command = append(command, fmt.Sprintf("-n%d", c.maxSize))
	}
	if strings.HasSuffix(c.file, ".csv") {
		command = append(command, "-f,")
	}
	name, key := filepath.Base(program), strings.Join(command[1:], " ")+" "+filepath.Base(c.file)
	command = append(command, c.file)
	if !c.large {
		return c.timed(name, command...)
	}
	peer := c.checked(name, func(ctx context.Context) (minerTurn, error) {
		return lab.Once(c.Lab, name+" "+key, func() (minerTurn, error) { return c.runMiner(ctx, command) })
	})
	peer.Slow, peer.Turns = true, 1
	return peer
}

// borgelts returns those of the named programs that are on PATH.
func borgelts(l *lab.Lab, names ...string) (programs []string) {
	for _, name := range names {
		if path, found := l.Peer(name, "by Christian Borgelt"); found {
			programs = append(programs, path)
		}
	}
	return programs
}

// fastest gives each program one turn, which it cuts off once the program has
// clearly lost, and returns the winner. That turn counts as its first.
func (c *miningCase) fastest(ctx context.Context, programs []string) (winner lab.Contender, err error) {
	best := lab.CommandTimeout
	for _, program := range programs {
		candidate := c.borgelt(program)
		limited, cancel := context.WithTimeout(ctx, best+best/10)
		seconds, err := candidate.Turn(limited)
		lost := limited.Err() != nil && ctx.Err() == nil && winner.Turn != nil
		cancel()
		if err != nil && !lost {
			return winner, fmt.Errorf("%s, %s: %w", c.name, candidate.Name, err)
		}
		if took := time.Duration(seconds * float64(time.Second)); err == nil && took < best {
			winner, best = candidate, took
		}
	}
	turn, used := winner.Turn, false
	winner.Slow = true // no warm-up, which would use up that turn
	winner.Turn = func(ctx context.Context) (float64, error) {
		if used {
			return turn(ctx)
		}
		used = true
		return best.Seconds(), nil
	}
	return winner, nil
}
