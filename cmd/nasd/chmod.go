package main

import (
	"context"
	"io/fs"
	"path"

	"github.com/spf13/cobra"

	"github.com/nasd/nasd/pfs"
)

func init() { commands = append(commands, newChmod) }

func newChmod(*globals) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "chmod [-R] MODE nasd:/PATH...",
		Short: "Change who may use files and directories",
		Long: `Change who may use files and directories. Whoever loses a permission loses it at
once, on files that they have open too.`,
		Example: "  nasd chmod 600 nasd:/home/alice/notes\n  nasd chmod -R g+rX,o= nasd:/project",
		Args:    arguments("MODE", "nasd:/PATH..."),
	}
	recursive := addRecursiveFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx := cmd.Context()
		if _, err := applyMode(args[0], 0); err != nil {
			return err
		}
		return eachPath(ctx, args[1:], func(client *pfs.Client, name string) error {
			return eachInTree(ctx, client, name, *recursive, func(name string) error {
				var old fs.FileMode
				if symbolic := args[0][0] < '0' || args[0][0] > '7'; symbolic {
					info, err := client.Stat(ctx, name)
					if err != nil {
						return err
					}
					old = info.Mode()
				}
				mode, err := applyMode(args[0], old)
				if err != nil {
					return err
				}
				return client.Chmod(ctx, name, mode)
			})
		})
	}
	return cmd
}

func addRecursiveFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().BoolP("recursive", "R", false, "change all that directories hold too, but for symbolic links")
}

// eachInTree visits name and then, if recursive, all below it but symbolic links.
func eachInTree(ctx context.Context, client *pfs.Client, name string, recursive bool, visit func(string) error) error {
	if err := visit(name); err != nil || !recursive {
		return err
	}
	if isDir, err := isClusterDir(ctx, client, name); !isDir {
		return err
	}
	for entry, err := range client.ReadDir(ctx, name) {
		if err == nil && entry.Type() != fs.ModeSymlink {
			err = eachInTree(ctx, client, path.Join(name, entry.Name()), entry.IsDir(), visit)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
