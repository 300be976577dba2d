package bparules_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/patchfence/patchfence/bparules"
)

func TestLoadConfigReadsAFileAndNamesItInErrors(t *testing.T) {
	load := func(text string) (bparules.Config, error) {
		path := filepath.Join(t.TempDir(), "bpa.json")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return bparules.LoadConfig(path)
	}
	if config, err := load(`{"strict": true}`); err != nil || !config.Strict {
		t.Errorf("got %+v, %v", config, err)
	}
	if _, err := load(`{"strikt": true}`); err == nil || !strings.Contains(err.Error(), "bpa.json:1:2: ") {
		t.Errorf("got %v", err)
	}
}
