package cli

import (
	"github.com/spf13/cobra"

	"github.com/patchfence/patchfence/audit"
	"github.com/patchfence/patchfence/gate"
)

// gateFlags are the limits of a gate, and what it masks in audit records.
type gateFlags struct {
	limits  gate.Limits
	masking audit.Masking
}

func (f *gateFlags) bind(cmd *cobra.Command) {
	f.bindLimits(cmd)
	cmd.Flags().StringArrayVar(&f.masking.Pointers, "mask", nil, "JSON `pointer` to mask in audit records; * is any one token (repeatable)")
	cmd.Flags().StringArrayVar(&f.masking.Names, "mask-name", nil, "`word` that marks a member's name as secret (repeatable)")
}

func (f *gateFlags) bindLimits(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.IntVar(&f.limits.PatchBytes, "max-patch-bytes", 0, "largest patch (default 4 MiB)")
	flags.IntVar(&f.limits.Operations, "max-operations", 0, "most operations in a patch (default 10000)")
	flags.IntVar(&f.limits.DocumentBytes, "max-document-bytes", 0, "largest document, also while patching and expanding (default 16 MiB)")
	flags.IntVar(&f.limits.Depth, "max-depth", 0, "deepest nesting (default 256)")
	flags.DurationVar(&f.limits.Time, "max-time", 0, "longest time for one decision (default 2s)")
}

func (f *gateFlags) config() gate.Config { return gate.Config{Limits: f.limits, Masking: f.masking} }
