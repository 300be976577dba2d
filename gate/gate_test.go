package gate_test

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/patchfence/patchfence/audit"
	"github.com/patchfence/patchfence/bparules"
	"github.com/patchfence/patchfence/gate"
	"github.com/patchfence/patchfence/patchrules"
)

func parsePolicy(t testing.TB, text string) *patchrules.Policy {
	t.Helper()
	policy, err := patchrules.Parse([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return policy
}

func readFile(t testing.TB, name string) string {
	t.Helper()
	text, err := os.ReadFile(name)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func request(format gate.Format, doc, body string) gate.Request {
	req := gate.Request{Format: format, Body: []byte(body)}
	if doc != "" {
		req.Document = []byte(doc)
	}
	return req
}

const schema = `"$schema": "https://schema.management.azure.com/schemas/2019-04-01/deploymentTemplate.json#", "contentVersion": "1.0.0.0"`

func storage(name, https string) string {
	return `{"type": "Microsoft.Storage/storageAccounts", "apiVersion": "2023-05-01", "name": "` + name + `", "location": "x", "properties": {"supportsHttpsTrafficOnly": ` + https + `}}`
}

func TestSideDoors(t *testing.T) {
	const doc = `{"bio": "hi", "role": "worker", "tags": {"a": "1"}, "list": [1]}`
	const (
		narrow   = `[{"path": "/bio", "op": "replace"}, {"path": "^/tags/[^/]+$"}, {"path": "/list/-", "op": "add"}]`
		readOnly = `{"mode": "blacklist", "rules": [{"path": "/role", "op": ["add", "replace", "remove"]}, {"path": "/list/0", "op": "remove"}]}`
		noWorker = `{"mode": "blacklist", "rules": [{"path": "/role", "value": "^worker$"}]}`
		hidden   = `{"mode": "blacklist", "rules": [{"path": "/role"}]}`
	)
	for _, c := range []struct {
		policy    string
		format    gate.Format
		doc, body string
		want      gate.Outcome
	}{
		{narrow, gate.MergePatch, doc, `{"bio": "x", "role": "worker", "tags": {"a": null, "b": "2"}, "gone": null}`, gate.Allowed},
		{narrow, gate.MergePatch, doc, `{"bio": null}`, gate.Denied},
		{narrow, gate.MergePatch, doc, `null`, gate.Denied},
		{narrow, gate.MergePatch, doc, `{"bio": "x", "bio": "y"}`, gate.Malformed},
		{narrow, gate.MergePatch, "", `{"tags": {"b": "2"}}`, gate.Allowed},
		{narrow, gate.MergePatch, "", `{"bio": "might be new"}`, gate.Denied},
		{narrow, gate.WholeDocument, doc, `{"list": [1, 2], "tags": {"a": "2"}, "role": "worker", "bio": "hi"}`, gate.Allowed},
		{narrow, gate.WholeDocument, doc, `{"bio": "hi", "tags": {"a": "1"}, "list": [1]}`, gate.Denied},
		{narrow, gate.WholeDocument, doc, `{"role": "admin", ` + doc[1:], gate.Malformed},
		{narrow, gate.WholeDocument, doc, doc + " // only a template has comments", gate.Malformed},
		{`[{"path": "/list", "op": "replace"}]`, gate.MergePatch, doc, `{"list": [2, 3]}`, gate.Allowed},
		{`[{"path": "/tags", "op": "replace"}]`, gate.MergePatch, doc, `{"tags": {"a": "2"}}`, gate.Denied},
		{`[{"path": "^/\\d+/name$", "op": "replace"}]`, gate.WholeDocument, `[{"name": "a"}, {"name": "b"}]`, `[{"name": "b"}, {"name": "c"}]`, gate.Allowed},
		{`{"mode": "blacklist", "rules": [{"path": "/1", "op": ["add", "replace", "remove"]}]}`, gate.WholeDocument, `[1, 2, 3]`, `[3, 2, 1]`, gate.Allowed},
		{readOnly, gate.MergePatch, doc, `{"role": "worker"}`, gate.Allowed},
		{readOnly, gate.MergePatch, doc, `{"ROLE": "admin"}`, gate.Denied},
		{readOnly, gate.MergePatch, "", `{"list": {"wipes": "the array"}}`, gate.Denied},
		{hidden, gate.MergePatch, doc, `{"bio": "x"}`, gate.Allowed},
		{hidden, gate.MergePatch, doc, `{"role": "worker"}`, gate.Denied},
		{hidden, gate.WholeDocument, doc, doc, gate.Denied},
		{noWorker, gate.WholeDocument, doc, strings.Replace(doc, "hi", "x", 1), gate.Allowed},
		{noWorker, gate.WholeDocument, `{}`, doc, gate.Denied},
	} {
		g := newGate(t, gate.Config{Policy: parsePolicy(t, c.policy)})
		if d := decide(t, g, request(c.format, c.doc, c.body)); d.Outcome != c.want {
			t.Errorf("%s %s: got %s, want %s", c.format, c.body, encode(d), c.want)
		}
	}
}

func TestAPutOfATemplateKeepsTheClientsText(t *testing.T) {
	doc := readFile(t, "../testdata/template.json")
	g := newGate(t, gate.Config{Policy: parsePolicy(t, readFile(t, "../testdata/policy.json"))})
	edited := strings.Replace(doc, `"team": "checkout"`, `"team": "payments" // since the split`, 1)
	if d := decide(t, g, request(gate.WholeDocument, doc, edited)); string(d.Result) != edited {
		t.Errorf("got %s", encode(d))
	}
	// Where a duplicate member is old, what it shadows was not judged, so it must not change.
	doc = strings.Replace(doc, `"kind"`, `"kind": "old", "kind"`, 1)
	if d := decide(t, g, request(gate.WholeDocument, doc, strings.Replace(doc, `"old"`, `"smuggled"`, 1))); string(d.Result) != doc {
		t.Errorf("got %s and %s", encode(d), d.Result)
	}
}

func TestAPutCannotRespellWhatItMayNotChange(t *testing.T) {
	g := newGate(t, gate.Config{Policy: parsePolicy(t, `[]`)})
	for doc, body := range map[string]string{`{"n": 10}`: `{"n": 1e1}`, `{"Role": "admin", "role": "w"}`: `{"role": "w", "Role": "admin"}`} {
		if d := decide(t, g, request(gate.WholeDocument, doc, body)); string(d.Result) != doc {
			t.Errorf("%s became %s", doc, d.Result)
		}
	}
}

func TestManyTwinsUnderALongNameMakeAShortRefusal(t *testing.T) {
	body := `[{"op": "add", "path": "/metadata", "value": {"` + strings.Repeat("k", 100_000) + `": [` + strings.Repeat(`{"a": 1, "A": 1},`, 10_000) + `0]}}]`
	d := decide(t, newGate(t, gate.Config{}), request("", `{`+schema+`, "resources": []}`, body))
	if size := len(encode(d)); d.Outcome != gate.Invalid || size > 4<<20 {
		t.Errorf("got %s in %d bytes", d.Outcome, size)
	}
}

func TestMaskingFollowsTheValue(t *testing.T) {
	const env = `{"env": [{"name": "A", "value": "1"}, {"name": "DB_PASSWORD", "value": ["x"]}], "hidden": {"S3CRET": 1}}`
	g := newGate(t, gate.Config{Policy: parsePolicy(t, `{"mode": "blacklist", "rules": [{"path": "/hidden"}]}`)})
	for _, req := range []gate.Request{
		request("", env, `[{"op": "remove", "path": "/env/0"}, {"op": "replace", "path": "/env/0/value", "value": "S3CRET"}]`),
		request("", env, `[{"op": "replace", "path": "/env/1/value/0", "value": "S3CRET"}]`),
		request("", "", `[{"op": "replace", "path": "/env/1/value", "value": "S3CRET"}]`),
		request("", `{}`, `[{"op": "add", "path": "/a", "value": {"name": "TOKEN"}}, {"op": "add", "path": "/a/value", "value": "S3CRET"}]`),
		request("", "", `[{"op": "replace", "path": "/resources/0/properties/value", "value": "S3CRET"}]`),
		request("", "", `[{"op": "add", "path": "/db", "value": "postgres://u:S3CRET@h/db"}]`),
		request("", "", `[{"op": "add", "path": "//hidden", "value": "S3CRET"}]`),
		request(gate.WholeDocument, env, `{"hidden": {}}`),
	} {
		if record := encode(decide(t, g, req).Record(audit.Record{})); strings.Contains(record, "S3CRET") {
			t.Errorf("%s\nshows %s", req.Body, record)
		}
	}
}

func TestOtherRulesDoNotLookIntoHiddenValues(t *testing.T) {
	for _, c := range []struct{ rules, doc, body string }{
		{`{"path": "^/\\d+/hash$"}, {"path": "/1/hash/salt", "op": ["add", "replace", "remove"]}`, `[{"hash": ?}]`, `[{"op": "add", "path": "/0", "value": {}}]`},
		{`{"path": "/2"}`, `[0, 1, ?]`, `[{"op": "move", "from": "/0", "path": "/1/salt/x"}]`},
		{`{"path": "/hash/salt"}, {"path": "/user/hash"}`, `{"user": {"hash": ?}}`, `[{"op": "copy", "from": "/user", "path": ""}]`},
	} {
		g := newGate(t, gate.Config{Policy: parsePolicy(t, `{"mode": "blacklist", "rules": [`+c.rules+`]}`)})
		answer := func(hidden string) string {
			return encode(decide(t, g, request("", strings.Replace(c.doc, "?", hidden, 1), c.body)))
		}
		if plain, salted := answer(`1`), answer(`{"salt": 1}`); plain != salted {
			t.Errorf("the answers differ:\n%s\n%s", plain, salted)
		}
	}
}

func TestChecksCannotBeShakenOff(t *testing.T) {
	config, err := bparules.ParseConfig("", []byte(`{"exclusions": {"severity": ["High"]}}`))
	if err != nil {
		t.Fatal(err)
	}
	lax, err := bparules.New(bparules.Options{Config: config})
	if err != nil {
		t.Fatal(err)
	}
	twins := `{` + schema + `, "resources": [], "metadata": [{"a": 1, "A": 2}]}`
	for _, c := range []struct {
		analyzer  *bparules.Analyzer
		doc, body string
		want      gate.Outcome
	}{
		{lax, `{` + schema + `, "resources": []}`, `[{"op": "replace", "path": "/$schema", "value": "x"}]`, gate.Invalid},
		{nil, `{"contentVersion": "1.0.0.0", "resources": [` + storage("s", "false") + `]}`, `[{"op": "add", "path": "/$schema", "value": "https://schema.management.azure.com/schemas/2019-04-01/deploymentTemplate.json#"}]`, gate.Invalid},
		{lax, twins, `[{"op": "add", "path": "/metadata/0", "value": {"b": 1}}]`, gate.Allowed},
		{lax, twins, `[{"op": "add", "path": "/metadata/0", "value": {"b": 1, "B": 2}}]`, gate.Invalid},
		{lax, twins, `[{"op": "copy", "from": "/metadata/0", "path": "/metadata/-"}]`, gate.Invalid},
		{nil, `{"a": 1}`, `[{"op": "add", "path": "/A", "value": 2}]`, gate.Allowed},
	} {
		if d := decide(t, newGate(t, gate.Config{Analyzer: c.analyzer}), request("", c.doc, c.body)); d.Outcome != c.want {
			t.Errorf("%s: got %s, want %s", c.body, encode(d), c.want)
		}
	}
}

func TestCreatingAdmitsFindingsAndFixingListsThem(t *testing.T) {
	g, doc := newGate(t, gate.Config{Policy: parsePolicy(t, `[]`)}), `{`+schema+`, "resources": [`+storage("s", "false")+`]}`
	if d := decide(t, g, gate.Request{Format: gate.WholeDocument, Create: true, Body: []byte(doc)}); string(d.Result) != doc || len(d.Findings) == 0 {
		t.Errorf("got %s", encode(d))
	}
	g.SetPolicy(parsePolicy(t, `[{"op": "replace"}]`))
	d := decide(t, g, request("", doc, `[{"op": "replace", "path": "/resources/0/properties/supportsHttpsTrafficOnly", "value": true}]`))
	if !d.Allowed() || len(d.Fixed) != 1 || len(d.Record(audit.Record{}).Fixed) != 1 {
		t.Errorf("got %s", encode(d))
	}
	if g.SetPolicy(nil); decide(t, g, request("", "", `[{"op": "remove", "path": "/a"}]`)).Allowed() {
		t.Error("a nil policy opened the gate")
	}
}

func TestReportOnly(t *testing.T) {
	const body = `[{"op": "replace", "path": "/a", "value": 2}, {"op": "test", "path": "/a", "value": 2}]`
	for _, policy := range []*patchrules.Policy{
		parsePolicy(t, `{"reportOnly": true, "rules": [{"op": "test"}]}`),
		parsePolicy(t, `[{"op": "test"}]`).ReportOnly(),
		parsePolicy(t, `[{"op": "test"}, {"op": "replace", "reportOnly": true}]`),
		parsePolicy(t, `{"mode": "blacklist", "rules": [{"path": "/a", "op": "replace", "reportOnly": true}]}`),
	} {
		d := decide(t, newGate(t, gate.Config{Policy: policy}), request("", `{"a": 1}`, body))
		if r := d.Record(audit.Record{}); string(d.Result) != `{"a": 2}` || r.Outcome != "allowed" || len(r.WouldRefuse) != 1 {
			t.Errorf("got %s", encode(r))
		}
	}
	// A report-only deny rule does not stand in for an allow rule.
	g := newGate(t, gate.Config{Policy: parsePolicy(t, `[{"effect": "deny", "path": "/a", "reportOnly": true}]`)})
	if d := decide(t, g, request("", `{"a": 1}`, body)); d.Outcome != gate.Denied {
		t.Errorf("got %s", encode(d))
	}
}

func TestNeitherRecordNorRefusalHoldsASecret(t *testing.T) {
	doc := `{` + schema + `,
		"parameters": {"login": {"type": "secureString"}, "size": {"type": "string"}},
		"variables": {"private": "S3CRET", "configured": "S3CRET", "settings": [{"name": "DB_PASSWORD", "value": "x"}]},
		"resources": [` + storage("s", "true") + `]}`
	g := newGate(t, gate.Config{
		Policy:  parsePolicy(t, `{"mode": "blacklist", "rules": [{"path": "/variables/private", "roles": ["guest"]}]}`),
		Masking: audit.Masking{Pointers: []string{"/variables/configured"}},
	})
	for _, op := range []string{
		`"op": "add", "path": "/parameters/login/defaultValue", "value": "S3CRET"`,
		`"op": "add", "path": "/parameters/new", "value": {"type": "secureObject", "defaultValue": {"a": "S3CRET"}}`,
		`"op": "replace", "path": "/variables", "value": {"PRIVATE": "S3CRET", "configured": ["S3CRET"]}`,
		`"op": "replace", "path": "/variables/settings/0/value", "value": "S3CRET"`,
		`"op": "add", "path": "/resources/-", "value": ` + storage("[toLower(variables('private'))]", "false"),
		`"op": "add", "path": "/resources/-", "value": ` + storage("[variables('configured')]", `"[variables('private')]"`),
	} {
		d := decide(t, g, request("", doc, `[{`+op+`}, {"op": "add", "path": "/parameters/size/defaultValue", "value": "kept"}]`))
		if shown := encode(d) + encode(d.Record(audit.Record{})); strings.Contains(strings.ToUpper(shown), "S3CRET") || !strings.Contains(shown, "kept") {
			t.Errorf("%s\nshows %s", op, shown)
		}
	}
}

func TestLimits(t *testing.T) {
	repeat := func(op string, n int) string { return "[" + strings.Repeat(op+",", n-1) + op + "]" }
	doubling := repeat(`{"op":"copy","from":"/a","path":"/a/-"}`, 60)
	slow := parsePolicy(t, `{"mode": "blacklist", "rules": [{"value": "^(\\w+\\s?)*$"}]}`)
	loops := `{` + schema + `, "resources": [], "variables": {"a": 1}}`
	for says, c := range map[string]struct {
		config gate.Config
		req    gate.Request
	}{
		"patch is larger than 10 bytes":    {gate.Config{Limits: gate.Limits{PatchBytes: 10}}, request("", "", repeat(`{"op":"remove","path":"/a"}`, 1))},
		"more than 10000 operations":       {gate.Config{}, request("", "", repeat(`{"op":"remove","path":"/a"}`, 10_001))},
		"more than 2 operations":           {gate.Config{Limits: gate.Limits{Operations: 2}}, request(gate.WholeDocument, `[]`, `[1,2,3]`)},
		"stored document is larger than 4": {gate.Config{Limits: gate.Limits{DocumentBytes: 4}}, request("", `[1,2]`, `[]`)},
		"grow past 16777216 bytes":         {gate.Config{}, request("", `{"a":["`+strings.Repeat("x", 100)+`"]}`, doubling)},
		"too many elements":                {gate.Config{}, request("", `{"a":[1]}`, doubling)},
		"nested more than 256":             {gate.Config{}, request("", "", strings.Repeat("[", 100_000))},
		"pointer is nested":                {gate.Config{}, request("", "", `[{"op":"remove","path":"`+strings.Repeat("/a", 257)+`"}]`)},
		"nested more than 3":               {gate.Config{Limits: gate.Limits{Depth: 3}}, request("", `{"a":{}}`, repeat(`{"op":"copy","from":"","path":"/a"}`, 3))},
		"takes more than 50ms": {
			gate.Config{Policy: slow, Limits: gate.Limits{Time: 50 * time.Millisecond}},
			request("", "", repeat(`{"op":"add","path":"/a","value":"`+strings.Repeat("a", 60)+`!"}`, 5000)),
		},
		"expand": {gate.Config{}, request("", loops, `[{"op":"add","path":"/variables/b","value":"[map(range(0,9999), lambda('i', map(range(0,9999), lambda('j', range(0,9999)))))]"}]`)},
	} {
		if d := decide(t, newGate(t, c.config), c.req); d.Outcome != gate.TooLarge || !strings.Contains(d.Reason, says) {
			t.Errorf("want too-large and %q, got %.300s", says, encode(d))
		}
	}
}

func TestNoDecisionIsAnError(t *testing.T) {
	g := newGate(t, gate.Config{})
	for _, req := range []gate.Request{request("", `{"a": `, `[]`), request("xml", "", `[]`), {Create: true, Body: []byte(`[]`)}} {
		if d, err := g.Decide(t.Context(), req); d.Allowed() || err == nil {
			t.Errorf("%+v: got %v, %v", req, d, err)
		}
	}
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	if d, err := g.Decide(cancelled, request("", `{}`, `[]`)); d != nil || !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, %v", d, err)
	}
	for _, config := range []gate.Config{{Limits: gate.Limits{Depth: -1}}, {Masking: audit.Masking{Pointers: []string{"a"}}}} {
		if _, err := gate.New(config); err == nil {
			t.Errorf("%+v was accepted", config)
		}
	}
}
