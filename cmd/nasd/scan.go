package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/nasd/nasd/drive/active"
	"github.com/nasd/nasd/drive/active/ebpf"
	"github.com/nasd/nasd/drive/active/wasm"
	"github.com/nasd/nasd/internal/size"
	"github.com/nasd/nasd/jobs"
)

func init() { commands = append(commands, newScanCommand) }

// scanCall holds the flags of `nasd scan`.
type scanCall struct {
	scanning
	kernelFile, paramsText, paramsFile, delimiter string
	recordSize, offset                            size.Bytes
	raw                                           bool
}

func newScanCommand(*globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "scan --kernel FILE.wasm|FILE.o [--on-drive] FILE|nasd:/path",
		Short: "Run your own kernel over a file, in ranks or on the drives",
		Long: `Run a WebAssembly or eBPF kernel over the records of a file, which are lines by
default. Print what it writes, in file order, and then its merged result.
` + "`nasd kernel new` writes a kernel to start from.",
		Example: `  nasd scan --kernel kernel.wasm --on-drive --stats nasd:/logs/day1
  nasd scan --kernel knn.wasm --record-size 512 --params-file query.txt nasd:/vectors`,
		Args: arguments("FILE"),
	}
	c := new(scanCall)
	c.addFlags(cmd)
	flags := cmd.Flags()
	flags.StringVar(&c.kernelFile, "kernel", "", "the WebAssembly module or eBPF object in `FILE`")
	flags.StringVar(&c.paramsText, "params", "", "the kernel's parameters, as `TEXT`")
	flags.StringVar(&c.paramsFile, "params-file", "", "the kernel's parameters, from `FILE`")
	flags.StringVar(&c.delimiter, "delimiter", `\n`, "the `BYTE` that ends a record: itself, or an escape such as \\t, \\0 or \\x1e")
	flags.Var(&c.recordSize, "record-size", "records have this fixed size")
	flags.Var(&c.offset, "offset", "where the first record starts")
	flags.BoolVar(&c.raw, "raw", false, "print the result's own bytes, and not the kernel's report of it")
	cmd.MarkFlagsMutuallyExclusive("params", "params-file")
	cmd.MarkFlagsMutuallyExclusive("delimiter", "record-size")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if c.kernelFile == "" {
			return usagef("missing --kernel")
		}
		if c.options.Framing, err = c.framing(flags.Changed("record-size")); err != nil {
			return usageError{err}
		}
		c.options.Offset = int64(c.offset)
		return c.run(cmd.Context(), args[0], c.scan)
	}
	return cmd
}

func (c *scanCall) framing(fixed bool) (active.Framing, error) {
	switch {
	case fixed:
		framing := active.Fixed(int64(c.recordSize))
		return framing, framing.Check()
	case len(c.delimiter) == 1:
		return active.Delimited(c.delimiter[0]), nil
	case c.delimiter == `\0`:
		return active.Delimited(0), nil
	}
	if text, err := strconv.Unquote(`"` + c.delimiter + `"`); err == nil && len(text) == 1 {
		return active.Delimited(text[0]), nil
	}
	return active.Framing{}, fmt.Errorf("--delimiter %q is not one byte", c.delimiter)
}

func (c *scanCall) scan(ctx context.Context, comm jobs.Comm, file jobs.Source, options jobs.KernelOptions) (stats jobs.KernelStats, err error) {
	params := []byte(c.paramsText)
	if c.paramsFile != "" {
		if params, err = shareFile(ctx, comm, c.paramsFile, active.MaxParams); err != nil {
			return stats, err
		}
	}
	kernel, err := loadKernel(ctx, comm, c.kernelFile)
	if err != nil {
		return stats, err
	}
	result, stats, err := jobs.RunKernel(ctx, comm, file, kernel, params, options)
	switch {
	case err != nil || comm.Rank() != 0:
	case c.raw:
		_, err = options.Output.Write(result)
	default:
		if err = active.Report(ctx, kernel, params, result, options.Output); err != nil {
			err = fmt.Errorf("kernel %s: %w", kernel.Name, err)
		}
	}
	return stats, err
}

func loadKernel(ctx context.Context, comm jobs.Comm, path string) (kernel active.Kernel, err error) {
	code, err := shareFile(ctx, comm, path, active.MaxCode)
	switch {
	case err != nil:
		return kernel, err
	case bytes.HasPrefix(code, []byte("\x00asm")):
		kernel, err = wasm.Engine{CacheDir: moduleCache()}.Load(ctx, code)
	case bytes.HasPrefix(code, []byte("\x7fELF")):
		kernel, err = ebpf.Engine{}.Load(ctx, code)
	default:
		return kernel, fmt.Errorf("%s is neither a WebAssembly module nor an eBPF object; `nasd kernel new` shows how to build one", path)
	}
	if kernel.Name = filepath.Base(path); err != nil {
		return kernel, fmt.Errorf("kernel %s: %w", kernel.Name, err)
	}
	return kernel, nil
}

// moduleCache returns where compiled modules are kept, or "" if the user has no such place.
func moduleCache() string {
	dir, err := os.UserCacheDir()
	if err != nil {
		return ""
	}
	return filepath.Join(dir, "nasd", "wasm")
}

// shareFile reads a file on rank 0, so that the other hosts need no copy.
func shareFile(ctx context.Context, comm jobs.Comm, path string, limit int64) (data []byte, err error) {
	if comm.Rank() == 0 {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		if data, err = io.ReadAll(io.LimitReader(file, limit+1)); err != nil {
			return nil, err
		}
		if int64(len(data)) > limit {
			return nil, fmt.Errorf("%s is larger than the limit of %s", path, size.Format(limit))
		}
	}
	return comm.Broadcast(ctx, 0, data)
}
