package bparules_test

import (
	"encoding/json"
	"slices"
	"testing"

	jsonpatch "github.com/evanphx/json-patch/v5"

	"github.com/patchfence/patchfence/bparules"
)

// The template is sound but not hardened, so it has findings and none blocks.
func TestPackBlocksHarmfulEditsOnly(t *testing.T) {
	var template json.RawMessage
	var edits []struct {
		Name      string
		Patch     jsonpatch.Patch
		BlockedBy []string
	}
	packRead(t, &template, "edits", "template.json")
	packRead(t, &edits, "edits", "edits.json")
	analyzer := packAnalyzer(t, bparules.Config{})
	for _, edit := range edits {
		t.Run(edit.Name, func(t *testing.T) {
			edited, err := edit.Patch.Apply(template)
			if err != nil {
				t.Fatal(err)
			}
			var blockedBy []string
			for _, f := range packFindings(t, analyzer, edited) {
				if f.Blocking {
					blockedBy = append(blockedBy, f.Rule)
				}
			}
			if slices.Sort(blockedBy); !slices.Equal(blockedBy, edit.BlockedBy) {
				t.Errorf("blocked by %v, want %v", blockedBy, edit.BlockedBy)
			}
		})
	}
}
