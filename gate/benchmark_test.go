package gate_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/patchfence/patchfence/gate"
)

// These are for profiling. The module in bench/ has the comparisons.

func BenchmarkRulesOnly(b *testing.B) {
	var rules, ops []string
	for i := range 25 {
		const rest = `"op":"replace","value":"^[a-z0-9-]{1,32}$"`
		rules = append(rules, fmt.Sprintf(`{"path":"/settings/field%d",%s},{"path":"^/groups/group%[1]d/[0-9]+/name$",%s}`, i, rest))
		if i%5 == 0 {
			ops = append(ops, fmt.Sprintf(`{"op":"replace","path":"/settings/field%d","value":"value-1"},{"op":"replace","path":"/groups/group%[1]d/1/name","value":"value-2"}`, i))
		}
	}
	benchmark(b, "["+strings.Join(rules, ",")+"]", request("", "", "["+strings.Join(ops, ",")+"]"))
}

func BenchmarkTagEdit(b *testing.B) {
	benchmark(b, readFile(b, "../testdata/policy.json"), request("", readFile(b, "../testdata/template.json"), readFile(b, "../testdata/edit-tag.json")))
}

func benchmark(b *testing.B, policy string, req gate.Request) {
	g := newGate(b, gate.Config{Policy: parsePolicy(b, policy)})
	b.ReportAllocs()
	for b.Loop() {
		if d, err := g.Decide(b.Context(), req); !d.Allowed() {
			b.Fatal(d, err)
		}
	}
}
