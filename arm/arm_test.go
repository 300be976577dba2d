package arm_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/patchfence/patchfence/arm"
)

func TestOptionsReachTheTemplate(t *testing.T) {
	path := filepath.Join(t.TempDir(), "p.json")
	if err := os.WriteFile(path, []byte("\uFEFF// saved by an editor\r\n"+`{"parameters": {"p": {"value": "v"},}}`), 0o600); err != nil {
		t.Fatal(err)
	}
	parameters, err := arm.LoadParameters(path)
	if err != nil {
		t.Fatal(err)
	}
	e, err := arm.Expand(t.Context(), "t.json", []byte(`{
		"parameters": {"p": {"type": "string"}, "q": {"type": "int", "defaultValue": 1}},
		"variables": {"all": ["[parameters('p')]", "[parameters('q')]", "[resourceGroup().id]", "[resourceGroup().location]",
			"[tenant().tenantId]", "[managementGroup().name]"]}}`),
		arm.Options{Parameters: parameters, DistrustDefaults: true, SubscriptionID: "s", ResourceGroup: "g", Location: "l", TenantID: "t", ManagementGroup: "m"})
	if err != nil {
		t.Fatal(err)
	}
	if want := `["v",{"$unknown":"parameters('q')"},"/subscriptions/s/resourceGroups/g","l","t","m"]`; !strings.Contains(string(e.Template), want) {
		t.Errorf("got %s, want %s in it", e.Template, want)
	}
}

func TestErrors(t *testing.T) {
	if _, err := arm.Validate(t.Context(), "t.json", []byte("{\n!"), arm.Options{}); err == nil || !strings.HasPrefix(err.Error(), "t.json:2:1: ") {
		t.Errorf("bad JSON: %v", err)
	}
	if _, err := arm.Expand(t.Context(), "t.json", []byte(account), arm.Options{MaxBytes: 50}); !errors.Is(err, arm.ErrBudget) {
		t.Errorf("past the limit: %v", err)
	}
	if _, err := arm.LoadParameters(filepath.Join(t.TempDir(), "none.json")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("no file: %v", err)
	}
}
