package audit_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/patchfence/patchfence/audit"
)

func Example() {
	record := audit.Record{
		Time: time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC), Caller: "ci", Outcome: "allowed",
		Operations: []audit.Operation{{Op: "add", Path: "/db", Value: json.RawMessage(`{"host":"db1","password":"hunter2"}`)}},
	}
	masked := audit.Masking{}.Apply(record, nil)
	if err := audit.JSONLines(os.Stdout).Write(context.Background(), masked); err != nil {
		fmt.Println(err)
	}
	// Output: {"time":"2026-01-02T03:04:05Z","caller":"ci","outcome":"allowed","operations":[{"op":"add","path":"/db","value":{"host":"db1","password":"[masked]"},"masked":["/password"]}]}
}

func masked(t *testing.T, m audit.Masking, operations string) string {
	t.Helper()
	r := audit.Record{Findings: []audit.Finding{{Resource: "vm/S3CRET", Message: "found S3CRET here"}}}
	if err := json.Unmarshal([]byte(operations), &r.Operations); err != nil {
		t.Fatal(err)
	}
	text, err := json.Marshal(m.Apply(r, func(pointer string) bool { return pointer == "/hidden" }))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestSecretsAreMaskedAndTheRestIsKept(t *testing.T) {
	m := audit.Masking{Pointers: []string{"/users/*/ssn"}, Names: []string{"PIN"}}
	for _, operations := range []string{
		`[{"op":"add","path":"","value":{"hidden":["S3CRET"],"a":"kept"}}]`,
		`[{"op":"add","path":"/Users/-","value":{"SSN":"S3CRET","name":"kept"}}]`,
		`[{"op":"test","path":"/API_KEY_2/a","value":"S3CRET"},{"op":"add","path":"/bypass","value":"kept"}]`,
		`[{"op":"add","path":"/a","value":[{"name":"DB_PASSWORD","value":"S3CRET"},{"name":"MODE","value":"kept"}]}]`,
		`[{"op":"add","path":"/a","value":{"cardPin":"S3CRET","b":"Server=x;Password=S3CRET","c":"kept"}}]`,
		`[{"op":"add","path":"/a","value":{"b":"S3CRET","c":"kept"}},{"op":"copy","from":"/a/b","path":"/t"},{"op":"move","from":"/t","path":"/hidden"}]`,
		`[{"op":"add","path":"/t/ssn","value":"S3CRET"},{"op":"add","path":"/t/n","value":"kept"},{"op":"move","from":"/t","path":"/users/0"}]`,
	} {
		if got := masked(t, m, operations); strings.Contains(got, "S3CRET") || !strings.Contains(got, "kept") {
			t.Errorf("%s\nbecame %s", operations, got)
		}
	}
}

func TestARecordIsBoundedWhateverTheRequest(t *testing.T) {
	long := strings.Repeat("é", 1<<19)
	r := audit.Record{Target: long, Reason: long}
	for range 5000 {
		r.Operations = append(r.Operations, audit.Operation{Op: "add", Path: "/a", Value: json.RawMessage(`"` + long[:8192] + `"`)})
		r.Violations = append(r.Violations, audit.Violation{Path: long, Reason: long})
		r.Findings = append(r.Findings, audit.Finding{Message: long, Locations: make([]audit.Location, 50)})
	}
	got := audit.Masking{}.Apply(r, nil)
	text, err := json.Marshal(got)
	if err != nil || len(text) > 1<<20 || len(got.Operations)+got.Omitted.Operations != 5000 || got.Omitted.Violations != 4900 {
		t.Errorf("%d bytes, omitted %+v, %v", len(text), got.Omitted, err)
	}
	if op := got.Operations[0]; len(op.Masked) != 1 || op.Masked[0] != "" || !strings.HasSuffix(string(op.Value), `é…"`) {
		t.Errorf("a cut value is not marked: %q", op.Masked)
	}
}

// flaky breaks off its first write.
type flaky struct {
	bytes.Buffer
	failed bool
}

var errFull = errors.New("disk full")

func (f *flaky) Write(p []byte) (int, error) {
	if !f.failed {
		f.failed = true
		n, _ := f.Buffer.Write(p[:5])
		return n, errFull
	}
	return f.Buffer.Write(p)
}

func TestSinksReportFailureAndKeepTextAsText(t *testing.T) {
	var lines, logged flaky
	sink := audit.Multi(audit.JSONLines(&lines), audit.Slog(slog.New(slog.NewTextHandler(&logged, nil))))
	record := audit.Record{Outcome: "denied", Caller: "a\nb\x1b[2J\u009b\u202e"}
	if err := sink.Write(t.Context(), record); !errors.Is(err, errFull) || !logged.failed {
		t.Errorf("got %v", err)
	}
	if err := sink.Write(t.Context(), record); err != nil {
		t.Fatal(err)
	}
	var read audit.Record
	_, second, _ := strings.Cut(lines.String(), "\n")
	if err := json.Unmarshal([]byte(second), &read); err != nil || read.Caller != record.Caller {
		t.Errorf("the record after a torn one is %q: %v", second, err)
	}
	if all := second + logged.String(); strings.ContainsAny(all, "\x1b\u009b\u202e") || strings.Count(all, "\n") != 2 || !strings.Contains(all, "level=WARN") {
		t.Errorf("got %q", all)
	}
}
