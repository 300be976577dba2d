// Package audit holds the record of a decision, masks the secrets in it, and
// writes it to a sink.
//
// Records from package gate and package middleware are masked already, and
// bounded in size whatever the request was.
package audit

import (
	"encoding/json"
	"time"
)

// Record is one decision.
type Record struct {
	Time      time.Time `json:"time"`
	RequestID string    `json:"requestId,omitempty"`
	Caller    string    `json:"caller,omitempty"`
	Roles     []string  `json:"roles,omitempty"`
	Method    string    `json:"method,omitempty"`
	// Target names the document, and Version the state of it that the request met.
	Target  string `json:"target,omitempty"`
	Version string `json:"version,omitempty"`
	// Format is "json-patch", "merge-patch" or "document".
	Format string `json:"format,omitempty"`
	// Outcome is "allowed", "malformed", "denied", "conflict", "too-large" or "invalid".
	Outcome string `json:"outcome"`
	Reason  string `json:"reason,omitempty"`
	// DryRun marks a request that asked only what the decision would be.
	DryRun bool `json:"dryRun,omitempty"`
	// Failed marks an allowed request whose handler then failed.
	Failed bool `json:"failed,omitempty"`
	// Policy is the digest of the policy that decided.
	Policy string `json:"policy,omitempty"`

	// Operations are the request's, or those derived from it if it was no JSON Patch.
	Operations []Operation `json:"operations,omitempty"`
	Violations []Violation `json:"violations,omitempty"`
	// WouldRefuse lists what report-only rules let through.
	WouldRefuse []Violation `json:"wouldRefuse,omitempty"`
	// Findings are those that the request brought, and Fixed those that it ended.
	Findings []Finding `json:"findings,omitempty"`
	Fixed    []Finding `json:"fixed,omitempty"`
	// Omitted counts the entries left out of lists that were too long.
	Omitted Omitted `json:"omitted,omitzero"`
}

// Omitted counts what a record leaves out.
type Omitted struct {
	Operations int `json:"operations,omitempty"`
	Violations int `json:"violations,omitempty"`
	Findings   int `json:"findings,omitempty"`
}

// Operation is an operation of the request.
type Operation struct {
	Op    string          `json:"op"`
	Path  string          `json:"path"`
	From  string          `json:"from,omitempty"`
	Value json.RawMessage `json:"value,omitempty"`
	// Masked lists pointers to the parts of Value that were masked or cut; "" is all of it.
	Masked []string `json:"masked,omitempty"`
}

// Violation is a refused operation, with the rule and the reason.
type Violation struct {
	Index     int    `json:"index"`
	Op        string `json:"op"`
	Path      string `json:"path"`
	From      string `json:"from,omitempty"`
	Rule      string `json:"rule,omitempty"`
	Reason    string `json:"reason"`
	Undecided bool   `json:"undecided,omitempty"`
}

// Finding is an ARM or BPA finding, without the values that it is about.
type Finding struct {
	Rule      string     `json:"rule"`
	Severity  int        `json:"severity"`
	Verdict   string     `json:"verdict"`
	Resource  string     `json:"resource,omitempty"`
	Message   string     `json:"message"`
	Blocking  bool       `json:"blocking,omitempty"`
	Locations []Location `json:"locations,omitempty"`
}

// Location is a place in a template.
type Location struct {
	Pointer string `json:"pointer"`
	Line    int    `json:"line"`
	Column  int    `json:"column"`
}
