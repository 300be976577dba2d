// Package gatetest runs the cases of testdata/cases through any way into the gate.
package gatetest

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/patchfence/patchfence/bparules"
	"github.com/patchfence/patchfence/gate"
	"github.com/patchfence/patchfence/patchrules"
)

type testCase struct {
	Name, PatchText           string
	Policy, Doc, Patch, Rules json.RawMessage
	Roles                     []string
	Outcome                   gate.Outcome
}

// Run checks the outcome that decide gives for each case. The test must be that
// of a package at the top of the module.
func Run(t *testing.T, decide func(*testing.T, *gate.Gate, gate.Request) gate.Outcome) {
	for _, file := range []string{"rules.json", "effects.json", "templates.json"} {
		var cases []testCase
		text, err := os.ReadFile(filepath.Join("..", "testdata", "cases", file))
		if err == nil {
			err = json.Unmarshal(text, &cases)
		}
		if err != nil {
			t.Fatal(err)
		}
		for _, c := range cases {
			t.Run(file+"/"+c.Name, func(t *testing.T) {
				g, err := c.gate()
				if err != nil {
					t.Fatal(err)
				}
				req := gate.Request{Body: append(c.Patch, c.PatchText...), Document: c.Doc, Caller: patchrules.Caller{Roles: c.Roles}}
				if got := decide(t, g, req); got != c.Outcome {
					t.Errorf("got %s, want %s", got, c.Outcome)
				}
			})
		}
	}
}

func (c testCase) gate() (g *gate.Gate, err error) {
	config := gate.Config{Limits: gate.Limits{Time: time.Minute}}
	if config.Policy, err = patchrules.Parse(c.Policy); err != nil {
		return nil, err
	}
	if c.Rules != nil {
		rules, err := bparules.Parse("rules", c.Rules)
		if err != nil {
			return nil, err
		}
		if config.Analyzer, err = bparules.New(bparules.Options{Rules: []*bparules.RuleSet{rules}}); err != nil {
			return nil, err
		}
	}
	return gate.New(config)
}
