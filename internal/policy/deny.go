package policy

import (
	"context"
	"slices"
	"strings"

	"github.com/patchfence/patchfence/internal/jsontree"
	"github.com/patchfence/patchfence/internal/patch"
)

// denial is a deny rule that matches an operation.
type denial struct {
	rule *Rule
	hit
}

func (j *judge) denyCandidates(pointers ...string) []*Rule {
	j.candidates = j.candidates[:0]
	for _, pointer := range pointers {
		j.candidates = j.policy.deny.around(j.candidates, pointer)
	}
	return slices.DeleteFunc(inFileOrder(j.candidates), func(r *Rule) bool { return !j.hasRole(r) })
}

// denials returns the deny rules that match a step, among those that consider accepts.
func (j *judge) denials(s *patch.Step, consider func(*Rule) bool) []denial {
	if j.policy.deny.empty() {
		return nil
	}
	pointers := []string{s.Path, s.From}
	if !s.HasSource() {
		pointers = pointers[:1]
	}
	rules := j.denyCandidates(pointers...)
	if len(rules) == 0 {
		return nil
	}
	accesses := j.accesses(s)
	var found []denial
	for _, r := range rules {
		if consider != nil && !consider(r) {
			continue
		}
		if h := j.denies(r, s, accesses); h.truth != jsontree.No {
			h.blind = h.blind && !strings.HasSuffix(s.Path, "/"+patch.End) // where it lands depends on what is stored
			found = append(found, denial{r, h})
		}
	}
	return j.veil(found, rules, accesses)
}

func (j *judge) denies(r *Rule, s *patch.Step, accesses []access) hit {
	template := scan{judge: j, rule: r, location: r.protected(), ops: r.Ops, conditional: r.Conditional(), doc: s.Before}
	if s.HasSource() && len(r.Tests) > 0 {
		template.from = jsontree.NewString(s.From)
	}
	switch {
	case r.From != nil:
		return j.deniesTransfer(template, s, accesses)
	case template.location != nil:
		return template.first(accesses)
	case r.Ops&OpOf(s.Op) != 0:
		if truth := min(j.valueMatches(r, s.Written), j.testsHold(r, factsAsSent(s))); truth != jsontree.No {
			return hit{truth: truth, as: OpOf(s.Op), blind: !r.Conditional()}
		}
	}
	template.ops &^= opTest // with no location to protect, only writes count
	return template.first(accesses)
}

func (s scan) first(accesses []access) hit {
	for i := range accesses {
		one := s
		one.access = &accesses[i]
		if h := one.run(); h.truth != jsontree.No {
			return h
		}
	}
	return hit{}
}

// deniesTransfer judges a rule with "from": a move or copy whose source reaches
// that location, and whose target reaches the rule's path if it has one.
func (j *judge) deniesTransfer(template scan, s *patch.Step, accesses []access) hit {
	r := template.rule
	var counts OpSet
	for _, a := range accesses {
		counts |= a.sent | a.implied
	}
	if !s.HasSource() || r.Ops&counts == 0 {
		return hit{}
	}
	template.ops = AllOps
	source := template
	source.location, source.conditional = r.From, template.conditional && r.Path == nil && len(r.Tests) == 0
	h := source.first(accesses[:1])
	switch {
	case h.truth == jsontree.No:
	case r.Path != nil:
		targets := slices.DeleteFunc(slices.Clone(accesses), func(a access) bool { return a.isSource })
		h.truth = min(h.truth, template.first(targets).truth)
	case len(r.Tests) > 0:
		h.truth = min(h.truth, j.valueMatches(r, s.Written), j.testsHold(r, factsAsSent(s)))
	}
	h.as, h.blind = OpOf(s.Op), false
	return h
}

// veil keeps a refusal from telling anything about a hidden value. Which rules
// match an operation that reaches one can depend on it: a wrong guess is a
// "replace", and a right one a "test". So only the matches that follow from the
// request alone are reported, or else the rule that hides the outermost location.
func (j *judge) veil(found []denial, rules []*Rule, accesses []access) []denial {
	if !slices.ContainsFunc(found, func(d denial) bool { return j.enforces(d.rule) }) {
		return found
	}
	var outermost denial
	for _, r := range rules {
		if !r.Hides() || !j.enforces(r) {
			continue
		}
		for i := range accesses {
			h := scan{judge: j, rule: r, location: r.protected(), ops: AllOps}.first(accesses[i : i+1])
			if h.truth != jsontree.No && (outermost.rule == nil || h.length < outermost.length) {
				outermost = denial{r, h}
			}
		}
	}
	if outermost.rule == nil {
		return found
	}
	outermost.as = 0
	blind := slices.DeleteFunc(found, func(d denial) bool { return !d.blind || !j.enforces(d.rule) })
	for i := range blind {
		blind[i].as = 0
	}
	if len(blind) == 0 {
		return []denial{outermost}
	}
	return blind
}

// Hides reports whether a rule hides the location at pointer, or one above it,
// from anyone. It does not know the document, so it errs towards yes.
func (p *Policy) Hides(pointer string) bool {
	j := &judge{ctx: context.Background(), policy: p}
	at := []access{read(jsontree.Unseen, jsontree.SplitPointer(pointer), nil, false)}
	rules, _ := p.deny.along(nil, jsontree.Fold(pointer))
	return slices.ContainsFunc(rules, func(r *Rule) bool {
		return r.Hides() && scan{judge: j, rule: r, location: r.protected(), ops: opTest}.first(at).truth != jsontree.No
	})
}

// HidesAnything reports whether some rule hides a location.
func (p *Policy) HidesAnything() bool { return slices.ContainsFunc(p.rules, (*Rule).Hides) }
