// Command patchfence checks and applies JSON Patches, analyzes ARM templates,
// and serves a guarded template store.
package main

import (
	"os"

	"github.com/patchfence/patchfence/internal/cli"
)

func main() { os.Exit(cli.Main()) }
