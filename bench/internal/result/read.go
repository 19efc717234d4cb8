package result

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/nasd/nasd/internal/errs"
)

const (
	maxFileBytes = 64 << 20
	maxMagnitude = 1e30 // of any number, so that sums and squares stay finite
)

// Load reads the reports in files, or in the .json files of directories. The
// path "-" is standard input. A file holds one report, several in a row, or an
// array of them.
func Load(paths ...string) (reports []*Report, _ error) {
	for _, path := range paths {
		files, err := filesAt(path)
		if err != nil {
			return nil, err
		}
		for _, file := range files {
			found, err := loadFile(file)
			if err != nil {
				return nil, err
			}
			reports = append(reports, found...)
		}
	}
	return reports, nil
}

func filesAt(path string) (files []string, _ error) {
	if info, err := os.Stat(path); path == "-" || err != nil || !info.IsDir() {
		return []string{path}, nil
	}
	entries, err := os.ReadDir(path)
	for _, e := range entries {
		if name := e.Name(); !e.IsDir() && !strings.HasPrefix(name, ".") && strings.EqualFold(filepath.Ext(name), ".json") {
			files = append(files, filepath.Join(path, name))
		}
	}
	if err == nil && len(files) == 0 {
		err = errs.New(errs.NotExist, "%s holds no .json files; make some with `nasd bench all --out DIR`", path)
	}
	return files, err
}

func loadFile(path string) (_ []*Report, err error) {
	file := os.Stdin
	if path != "-" {
		if file, err = os.Open(path); err != nil {
			return nil, err
		}
		defer file.Close()
	}
	reports, err := Read(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return reports, nil
}

// Read reads one or more reports, in UTF-8 or in what a byte-order mark says.
func Read(r io.Reader) (reports []*Report, _ error) {
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(r, unicode.BOMOverride(transform.Nop)), maxFileBytes+1))
	switch {
	case err != nil:
		return nil, err
	case len(text) > maxFileBytes:
		return nil, errs.New(errs.Limit, "it is larger than %d MiB, the limit for a file of results", maxFileBytes>>20)
	case !utf8.Valid(text) || bytes.IndexByte(text, 0) >= 0:
		return nil, errs.New(errs.Invalid, "it is not UTF-8 text; save it as that")
	}
	values, err := splitValues(text)
	if err != nil {
		return nil, err
	}
	for _, value := range values {
		report, err := decode(value)
		if err != nil {
			return nil, err
		}
		reports = append(reports, report)
	}
	if len(reports) == 0 {
		return nil, notAResult("it is empty")
	}
	return reports, nil
}

func notAResult(why string) error {
	return errs.New(errs.Invalid, "%s; give the output of `nasd bench EXPERIMENT --json`", why)
}

// splitValues returns the values in text, with the elements of an array in its place.
func splitValues(text []byte) (values []json.RawMessage, _ error) {
	for in := json.NewDecoder(bytes.NewReader(text)); ; {
		var value json.RawMessage
		err := in.Decode(&value)
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			line := 1 + bytes.Count(text[:min(int(syntax.Offset), len(text))], []byte("\n"))
			return nil, notAResult(fmt.Sprintf("it is not JSON near line %d: %v", line, err))
		} else if errors.Is(err, io.EOF) {
			return values, nil
		} else if err != nil {
			return nil, notAResult("it is cut short")
		}
		var elements []json.RawMessage
		if json.Unmarshal(value, &elements) != nil {
			elements = []json.RawMessage{value}
		}
		values = append(values, elements...)
	}
}

func decode(value json.RawMessage) (*Report, error) {
	var head struct{ Version json.Number }
	if json.Unmarshal(value, &head) != nil || head.Version == "" {
		return nil, notAResult("it has no format version")
	}
	if version, _ := head.Version.Float64(); version != Version {
		return nil, errs.New(errs.Unsupported, "it has format version %s, and this nasd reads version %d", head.Version, Version)
	}
	// The outer field takes the version, however a tool has respelled the number.
	var whole struct {
		Report
		Version json.Number `json:"version"`
	}
	if err := json.Unmarshal(value, &whole); err != nil {
		if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			return nil, errs.New(errs.Invalid, "its field %q cannot hold a %s", strings.TrimPrefix(wrong.Field, "Report."), wrong.Value)
		}
		return nil, errs.New(errs.Invalid, "its field \"began\" must be a time like 2026-01-02T03:04:05Z: %w", err)
	}
	// A null among numbers would pass for a zero.
	var numbers struct {
		Figures []struct{ Samples []*float64 }
	}
	_ = json.Unmarshal(value, &numbers) // it has just been read whole
	for _, f := range numbers.Figures {
		if slices.Contains(f.Samples, nil) {
			return nil, errs.New(errs.Invalid, "one of its samples is null; take that out")
		}
	}
	whole.Report.Version, whole.Began = Version, whole.Began.UTC()
	return &whole.Report, whole.check()
}

// check refuses what cannot be drawn, and works the figures out again from their samples.
func (r *Report) check() error {
	if r.Experiment == "" {
		return notAResult("it names no experiment")
	}
	huge := func(x float64) bool { return math.Abs(x) > maxMagnitude }
	for i := range r.Figures {
		f := &r.Figures[i]
		if len(f.Samples) == 0 || huge(f.X) || slices.ContainsFunc(f.Samples, huge) {
			return errs.New(errs.Invalid, "the figure for %q in %q has no samples, or a number above %g", f.Contender, f.Case, maxMagnitude)
		}
		f.Median, f.Min, f.Max = median(f.Samples), slices.Min(f.Samples), slices.Max(f.Samples)
	}
	return nil
}
