// Package size reads and writes byte counts with units.
package size

import (
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"github.com/nasd/nasd/internal/errs"
)

// Bytes is a byte count that can serve as a command-line flag.
type Bytes int64

// Parse reads a count such as 4096, 512KiB, 300MB or 1.5GiB, in either case.
// KB, MB and so on are powers of 1000; KiB and a bare K are powers of 1024.
func Parse(text string) (int64, error) {
	parts := regexp.MustCompile(`^(\d+(?:\.\d+)?) ?(?:([KMGTP])(I?B)?|B)?$`).
		FindStringSubmatch(strings.ToUpper(strings.TrimSpace(text)))
	if parts == nil {
		return 0, errs.New(errs.Invalid, "%q is not a size; write it like 4096, 512KiB or 300MB", text)
	}
	value, _ := new(big.Rat).SetString(parts[1])
	if parts[2] != "" {
		base := big.NewRat(1024, 1)
		if parts[3] == "B" {
			base = big.NewRat(1000, 1)
		}
		for range strings.Index("KMGTP", parts[2]) + 1 {
			value.Mul(value, base)
		}
	}
	whole := new(big.Int).Quo(value.Num(), value.Denom())
	if !whole.IsInt64() {
		return 0, errs.New(errs.Invalid, "size %q is too large", text)
	}
	return whole.Int64(), nil
}

// Format writes n in binary units, to one decimal place.
func Format(n int64) string {
	if n < 1024 {
		return strconv.FormatInt(n, 10) + " B"
	}
	value, unit := float64(n)/1024, 0
	for ; value >= 1023.95; unit++ {
		value /= 1024
	}
	return fmt.Sprintf("%.1f %ciB", value, "KMGTPE"[unit])
}

// Set parses text into b.
func (b *Bytes) Set(text string) error {
	n, err := Parse(text)
	*b = Bytes(n)
	return err
}

func (b Bytes) String() string {
	if b == 0 {
		return "0" // which the help text leaves out as a default
	}
	return Format(int64(b))
}

// Type names the flag's argument in help text.
func (Bytes) Type() string { return "SIZE" }
