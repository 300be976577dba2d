package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// choice is the value of a flag that takes one of a few words.
type choice struct {
	value   string
	allowed []string
}

func (c *choice) String() string { return c.value }
func (c *choice) Type() string   { return strings.Join(c.allowed, "|") }

func (c *choice) Set(value string) error {
	if !slices.Contains(c.allowed, value) {
		return fmt.Errorf("use one of %s", strings.Join(c.allowed, ", "))
	}
	c.value = value
	return nil
}

// choiceFlag adds a flag that takes, and completes to, one of the allowed words.
func choiceFlag(cmd *cobra.Command, name, initial, usage string, allowed ...string) *string {
	c := &choice{value: initial, allowed: allowed}
	cmd.Flags().Var(c, name, usage)
	// This fails only for a flag that does not exist.
	_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(allowed, cobra.ShellCompDirectiveNoFileComp))
	return &c.value
}

// formatFlag adds --format, whose default is the first of formats.
func formatFlag(cmd *cobra.Command, formats ...string) *string {
	return choiceFlag(cmd, "format", formats[0], "output format", formats...)
}

// readInput reads a file, or standard input for "-", and returns its name for messages.
func readInput(cmd *cobra.Command, path string) (name string, data []byte, err error) {
	const largest = 256 << 20 // far past every limit, but an endless stream must end
	name, in := "<stdin>", cmd.InOrStdin()
	if path == "-" {
		if _, taken := in.(takenInput); taken {
			return "", nil, errors.New(`only one input can be "-", standard input`)
		}
		cmd.SetIn(takenInput{in})
	} else {
		file, err := os.Open(path)
		if err != nil {
			return "", nil, err
		}
		defer file.Close()
		name, in = path, file
	}
	if data, err = io.ReadAll(io.LimitReader(in, largest+1)); err == nil && len(data) > largest {
		err = fmt.Errorf("%s is larger than %d MiB", name, largest>>20)
	}
	return name, data, err
}

// takenInput marks a standard input that has been read.
type takenInput struct{ io.Reader }
