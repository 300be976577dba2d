package patchrules_test

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/patchfence/patchfence/patchrules"
)

// scenario is a policy, a document (none if empty), and patches in the shorthand of expand.
type scenario struct {
	name, rules, doc string
	allowed, denied  []string
}

// expand turns `add /a 1; move /a /b` into a JSON Patch. "." is the root.
func expand(shorthand string) []byte {
	var ops []map[string]any
	for text := range strings.SplitSeq(shorthand, "; ") {
		words := append(strings.SplitN(text, " ", 3), "")
		op := map[string]any{"op": words[0], "path": strings.TrimPrefix(words[1], ".")}
		if words[0] == "move" || words[0] == "copy" {
			op["from"], op["path"] = op["path"], strings.TrimPrefix(words[2], ".")
		} else if words[2] != "" {
			op["value"] = json.RawMessage(words[2])
		}
		ops = append(ops, op)
	}
	patch, _ := json.Marshal(ops)
	return patch
}

func check(t *testing.T, mode patchrules.Mode, rules, doc, shorthand string) []patchrules.Violation {
	t.Helper()
	policy, err := patchrules.ParseAs(mode, []byte("["+rules+"]"))
	if err != nil {
		t.Fatal(err)
	}
	var document []byte
	if doc != "" {
		document = []byte(doc)
	}
	violations, err := policy.Check(t.Context(), expand(shorthand), document, patchrules.Caller{Name: "sam", Roles: []string{"dev"}})
	if err != nil {
		t.Errorf("%s: %v", shorthand, err)
	}
	return violations
}

func run(t *testing.T, mode patchrules.Mode, scenarios []scenario) {
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			for i, shorthand := range slices.Concat(s.allowed, s.denied) {
				if violations := check(t, mode, s.rules, s.doc, shorthand); (violations == nil) != (i < len(s.allowed)) {
					t.Errorf("%s: got %+v", shorthand, violations)
				}
			}
		})
	}
}

type patches = []string

func TestSpecificationExamples(t *testing.T) {
	examples := []scenario{
		{"one op", `{"path": "/email", "op": "replace"}`, "", patches{`replace /email "beebz@example.com"`}, patches{`replace /role "god-mode"`}},
		{"two rules", `{"path": "/email", "op": "replace"}, {"path": "/email", "op": "delete"}`, "", patches{`replace /email 1`, `remove /email`}, patches{`test /email 1`}},
		{"a list of ops", `{"path": "/email", "op": ["replace", "delete"]}`, "", patches{`replace /email 1`, `remove /email`}, patches{`test /email 1`}},
		{"a value regex", `{"path": "/email", "op": ["replace"], "value": "[^@]+@[^\\.]+\\..+"}`, "", patches{`replace /email "a@b.c"`}, patches{`replace /email "a@b"`}},
		{
			"from and path", `{"from": "^/all_friends/.+", "path": "^/best_friends/.+", "op": "move"}`, "",
			patches{`move /all_friends/0 /best_friends/-`}, patches{`move /enemies/0 /best_friends/-`, `copy /all_friends/0 /best_friends/-`, `move /all_friends/0 /x`},
		},
		{"predicates", `{"path": "/age", "op": "replace", "test": [
			{"op": "type", "path": "/value", "value": "number"},
			{"op": "less", "path": "/value", "value": 120},
			{"op": "more", "path": "/value", "value": 0},
		]}`, "", patches{`replace /age 42`}, patches{`replace /age 0`, `replace /age 120`, `replace /age "42"`}},
		{"no path", `{"op": ["delete"], "test": [{"op": "contains", "path": "/path", "value": "inactive"}]}`, "", patches{`remove /inactive/1`}, patches{`remove /active/1`, `add /inactive/1 1`}},
		{"no op", `{"path": "/friends", "test": [{"op": "type", "path": "/value", "value": "array"}]}`, "", patches{`add /friends []`, `test /friends []`}, patches{`add /friends 1`}},
	}
	run(t, patchrules.Whitelist, examples)
	// As a blacklist, each refuses what it allowed, and leaves the rest.
	for i := range examples {
		examples[i].allowed, examples[i].denied = patches{`replace /bio "x"`}, examples[i].allowed
	}
	run(t, patchrules.Blacklist, examples)
}

const (
	writes = `"op": ["add", "replace", "remove"]`
	user   = `{"bio": "hi", "role": "worker", "state": "draft", "list": ["x", "y", "z"], "address": {"zip": "1", "country": "NL"},
		"users": [{"name": "a", "role": "dev"}, {"name": "b", "role": "ops"}]}`
	resources = `{"resources": [
		{"type": "Microsoft.Storage/storageAccounts", "sku": {"name": "S"}, "tags": {}, "resources": [{"type": "blobServices", "tags": {}}]},
		{"type": "Microsoft.Web/sites", "sku": {"name": "S"}, "tags": {}},
		{"type": "Microsoft.Resources/deployments", "properties": {"template": {"resources": {"st": {"type": "microsoft.storage/STORAGEACCOUNTS", "sku": {}, "tags": {}}}}}},
		{"type": "[variables('t')]", "sku": {}, "tags": {}}]}`
	storage = `"resourceType": "Microsoft.Storage/storageAccounts"`
)

func TestDenyRulesJudgeTheEffect(t *testing.T) {
	run(t, patchrules.Blacklist, []scenario{
		{
			"twins", `{"path": "/address/zip", "op": "replace"}`, user, patches{`add /address/Street "s"`},
			patches{`add /address/ZIP "2"`, `add /ADDRESS {"zip": "2"}`, `add /ADDRESS {}; add /ADDRESS/zip "2"`, `remove /address/zip; add /address/Zip "2"`, `replace /address {"zip": "1", "Zip": "2"}`},
		},
		{"twins under a predicate", `{"path": "/u", "test": {"op": "test", "path": "/value/role", "value": "admin"}}`, user, patches{`add /u {"role": "w"}`}, patches{`add /u {"ROLE": "admin", "Role": null}`}},
		{"equal but for case", `{"path": "/u", "value": {"a": "x"}}, {"path": "/v", "test": {"op": "in", "path": "/value", "value": [{"a": 1}]}}`, user, patches{`add /u {"b": "x"}`}, patches{`add /u {"A": "X"}`, `add /u {"a": 1, "A": "x"}`, `add /v {"A": 1}`}},
		{"a number's text", `{"path": "/n", "test": {"op": "starts", "path": "/value", "value": "100"}}`, user, patches{`add /n 1e1`}, patches{`add /n 1e2`}},
		{"write-only", `{"path": "/role", "op": "test"}`, user, patches{`replace /role "worker"`, `replace /role "other"`}, patches{`copy /role /bio`}},
		{
			"replaced and moved", `{"path": "^/users/\\d+/role$", "op": "replace"}`, user, patches{`move /users/1 /users/0`, `replace /users/1/name "c"; move /users/1 /users/0`},
			patches{`remove /users/1/role; add /users/1/role "admin"; move /users/1 /users/0`, `move /users/0 /t; replace /t/role "admin"; move /t /users/-`},
		},
		{"case-sensitive", `{"path": "/role", "caseSensitive": true}`, user, patches{`add /Role 1`}, patches{`add /role 1`}},
		{
			"nothing is removed", `{"path": "/list", "op": "remove"}`, user, patches{`replace /list ["a", "b", "c", "d"]`, `replace /list/0 "q"`},
			patches{`replace /list ["x"]`, `replace /list 0`, `copy /bio /list`, `move /list/0 /bio`},
		},
		{
			"nothing is replaced", `{"path": "/list", "op": "replace"}`, user, patches{`remove /list/0; add /list/- "q"`, `remove /list/1; add /list/1 "y"`, `add /list/0 "q"; add /list/0 "r"`},
			patches{`remove /list/1; add /list/1 "q"`, `add /list/- "q"; remove /list/2`, `move /list /tmp; replace /tmp/0 1; move /tmp /list`},
		},
		{"no appends", `{"path": "/list/-", "op": "add"}`, user, patches{`add /list/0 1`}, patches{`add /list/- 1`, `add /list/3 1`}},
		{
			"one index", `{"path": "/list/1", ` + writes + `}`, user, patches{`add /list/- 1`, `remove /list/2`, `replace /list/0 1`, `add /list/2 1`},
			patches{`add /list/0 1`, `add /list/1 1`, `move /list/2 /list/0`, `move /list/0 /list/-`},
		},
		{"some indexes", `{"path": "^/list/[01]$", ` + writes + `}`, user, patches{`add /list/2 1`}, patches{`add /list/0 1`}},
		{"a shift uncovers", `{"path": "/users/0/role", "op": "test"}`, user, patches{`add /users/1 {}`}, patches{`add /users/0 {}`}},
		{
			"values", `{"path": "/role", "value": "^(admin|100)$"}`, user, patches{`replace /role "administrator"`, `remove /role`},
			patches{`replace /role "ADMIN"`, `replace /role {"a": [["admin"]]}`, `replace /role 1e2`, `replace . {"ROLE": "admin"}`},
		},
		{
			"predicates ignore case, also under not", `{"path": "/address", ` + writes + `, "test": {"op": "not", "apply": [{"op": "in", "path": "/value/country", "value": ["NL", "BE"]}]}}`, user,
			patches{`replace /address/country "BE"`, `replace /address/zip "2"`}, patches{`replace /address/country "nl"`, `add /address/Country "XX"`, `add /address/Country "nl"`},
		},
		{
			"a transition in two steps", `{"path": "/state", "test": [{"op": "test", "path": "/old", "value": "draft"}, {"op": "test", "path": "/value", "value": "live"}]}`, user,
			patches{`replace /state "review"`}, patches{`replace /state "live"`, `replace /state "review"; replace /state "live"`, `remove /state; add /state "live"`},
		},
		{
			"a move within a list keeps its element", `{"path": "/list", "test": {"op": "not", "apply": [{"op": "contained", "path": "/value", "value": "x"}]}}`, user,
			patches{`move /list/0 /list/-`, `remove /list/1`}, patches{`move /list/0 /bio`, `remove /list/0`},
		},
		{"from", `{"from": "/address/zip"}`, user, patches{`copy /bio /address/zip`, `test /address/zip "1"`}, patches{`copy /address/zip /bio`, `move /address /bio`}},
		{"no location, an op", `{"op": "remove"}`, user, patches{`replace /bio 1`, `add /list/0 1`}, patches{`move /bio /x`, `replace /address {}`}},
		{"no location, a read", `{"op": "test"}`, user, patches{`copy /bio /x`, `replace /bio "hi"`}, patches{`test /bio "hi"`}},
		{"no location, a value", `{"value": "worker"}`, user, patches{`replace /bio "x"`}, patches{`copy /role /bio`, `add /x {"y": ["Worker"]}`}},
		{"the caller", `{"path": "/bio", "roles": ["dev"]}, {"path": "/role", "roles": ["ops"]}`, user, patches{`remove /role`}, patches{`remove /bio`}},
		{"a timeout", `{"path": "/bio", "value": "^(\\w+\\s?)*$"}`, user, patches{`replace /bio "!"`}, patches{`replace /bio "` + strings.Repeat("a", 80) + `!"`}},
		{
			"a resource type", `{` + storage + `, "path": "/sku", ` + writes + `}`, resources,
			patches{`remove /resources/1/sku`, `add /resources/0/tags/a 1`, `add /resources/0 {"type": "A.B/c", "sku": 1}`, `remove /resources/1`, `replace /resources/1/type "A.B/c"`, `add /resources/0/resources/0/sku 1`},
			patches{
				`replace /resources/0/sku/name "P"`, `add /resources/0/SKU 1`, `remove /resources/0`, `replace /resources []`, `remove /resources/3/sku`,
				`add /resources/2/properties/template/resources/st/sku/name "P"`, `remove /resources/2/properties`,
				`add /resources/0 {}; remove /resources/1/sku`, `replace /resources/0/type "A.B/c"`, `add /resources/0/Type "A.B/c"`,
				`replace /resources/1/type "Microsoft.Storage/storageAccounts"`, `add /resources/- {"type": "[concat('x')]", "sku": 1}`,
			},
		},
		{
			"a child type", `{"resourceType": "Microsoft.Storage/storageAccounts/blobServices", "path": "/tags"}`, resources,
			patches{`add /resources/0/tags/a 1`}, patches{`add /resources/0/resources/0/tags/a 1`, `replace /resources/0/type "A.B/c"`, `copy /resources/0 /x`},
		},
	})
}

func TestWithoutTheDocumentTheWorstIsAssumed(t *testing.T) {
	run(t, patchrules.Blacklist, []scenario{
		{
			"one index", `{"path": "/list/1", ` + writes + `}`, "", patches{`replace /list/0 1`, `remove /list/2`, `test /list/1 1`},
			patches{`replace /list/01 1`, `replace /list/+1 1`, `remove /list/-1`, `add /list/- 1`, `remove /list/0`, `add /list/0 1`, `replace /list []`},
		},
		{"some indexes", `{"path": "^/list/[35]/id$"}`, "", patches{`replace /list/4/id 1`}, patches{`replace /list/-1/id 1`, `remove /list/0`, `add /list/- {"id": 1}`}},
		{
			"every index", `{"path": "^/users/\\d+/role", ` + writes + `}`, "", patches{`add /users/- {"name": "c"}`, `replace /users/0/name "c"`, `copy /users/0 /x`},
			patches{`replace /users/0 {"name": "c"}`, `remove /users/0`, `copy /x /users/-`, `replace /users/-1/role 1`},
		},
		{"append-only", `{"path": "/list", "op": ["replace", "remove"]}`, "", patches{`add /list/- 1`}, patches{`add /list/0 1`, `add /list [1]`}},
		{"remove and append", `{"path": "/list", "op": "replace"}`, "", patches{`remove /list/0`}, patches{`remove /list/2; add /list/- 1`}},
		{"never removed", `{"path": "/a/b", "op": "remove"}`, "", patches{`replace /a/b 1`, `replace /a {"b": 1}`}, patches{`replace /a {}`, `copy /x /a`, `replace /a/b []`}},
		{"values", `{"path": "/roles", "value": "^admin$"}`, "", patches{`add /roles/- "dev"`, `replace . {}`}, patches{`add /roles/- "admin"`, `copy /x /roles`, `replace . {"roles": ["admin"]}`}},
		{"the old value", `{"path": "/role", "test": {"op": "test", "path": "/old", "value": "owner"}}`, "", patches{`replace /bio 1`}, patches{`replace /role 1`}},
		{"an empty name", `{"path": "/user/hash"}`, "", patches{`copy /bio/ /x`}, patches{`copy / /x`, `copy /user/ /x`}},
		{"a resource type", `{` + storage + `, "path": "/sku"}`, "", patches{`add /resources/0/tags/a 1`, `add /variables/v 1`}, patches{`remove /resources/0/sku`, `remove /resources/0`, `replace /resources/0/type "A.B/c"`, `remove /resources`}},
	})
	run(t, patchrules.Whitelist, []scenario{
		{"the old value", `{"test": {"op": "not", "apply": [{"op": "test", "path": "/old", "value": 1}]}}`, "", nil, patches{`replace /a 2`}},
		{"a copied value", `{"path": "^/", "value": "."}`, "", patches{`add /a 1`}, patches{`copy /a /b`}},
		{"a resource type", `{` + storage + `, "path": "^/tags/"}`, "", nil, patches{`add /resources/0/tags/a 1`}},
	})
}

func TestAllowRulesAreNarrow(t *testing.T) {
	run(t, patchrules.Whitelist, []scenario{
		{
			"a resource type", `{` + storage + `, "path": "^/tags/[^/]+$"}`, resources,
			patches{`add /resources/0/tags/a 1`, `add /resources/2/properties/template/resources/st/tags/a 1`, `add /resources/0/tags/a 1; move /resources/0/tags/a /resources/0/tags/b`},
			patches{`add /resources/1/tags/a 1`, `add /resources/3/tags/a 1`, `add /resources/0/resources/0/tags/a 1`, `copy /resources/0/sku /resources/0/tags/a`, `add /tags/a 1`},
		},
		{
			"a whole resource", `{` + storage + `}`, resources,
			patches{`remove /resources/0/sku`, `remove /resources/2/properties/template/resources/st`, `add /resources/- {"type": "Microsoft.Storage/storageAccounts"}`},
			patches{`replace /resources/0/type "A.B/c"`, `replace /resources/0 {"type": "A.B/c"}`, `add /resources/0 {"type": "A.B/c"}`, `replace /resources/1 {"type": "Microsoft.Storage/storageAccounts"}`, `add /resources/0/resources/- {"type": "A.B/c"}`,
				`add /resources/- {"type": "Microsoft.Storage/storageAccounts", "resources": [{"type": "A.B/c"}]}`, `remove /resources/0`},
		},
		{
			"a deployment", `{"resourceType": "Microsoft.Resources/deployments"}`, resources, patches{`add /resources/2/properties/mode "x"`},
			patches{`replace /resources/2/properties/template {"resources": [{"type": "A.B/c"}]}`, `add /resources/- {"type": "Microsoft.Resources/deployments", "properties": "[variables('p')]"}`},
		},
		{
			"a twin behind a predicate", `{"path": "/u", "test": {"op": "not", "apply": [{"op": "test", "path": "/value/role", "value": "admin"}]}}`, user,
			patches{`add /u {"role": "w"}`, `add /u {}`}, patches{`add /u {"role": "w", "Role": "admin"}`, `add /u {"ROLE": "admin"}`},
		},
		{
			"the caller and the document", `{"path": "/bio", "test": [{"op": "test", "path": "/caller/name", "value": "sam"}, {"op": "test", "path": "/doc/state", "value": "draft"}]}, {"path": "/state"}`, user,
			patches{`replace /bio 1`}, patches{`replace /state "live"; replace /bio 1`},
		},
		{"a timeout under not", `{"test": {"op": "not", "apply": [{"op": "matches", "path": "/value", "value": "^(\\w+\\s?)*$"}]}}`, user, patches{`add /a "!"`}, patches{`add /a "` + strings.Repeat("a", 80) + `!"`}},
	})
}

func TestEveryRefusalIsReportedOnce(t *testing.T) {
	violations := check(t, patchrules.Blacklist, `{"name": "r", "path": "/role", `+writes+`}, {"name": "l", "path": "/list", "op": "replace"}`, user,
		`remove /list/0; add /list/0 1; remove /nope; replace /role 1; remove /role`)
	var got []string
	for _, v := range violations {
		got = append(got, v.Rule+" "+v.Op)
	}
	if want := []string{"l add", "r replace", "r remove"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
