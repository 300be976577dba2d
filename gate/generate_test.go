package gate_test

import (
	"math/rand/v2"
	"slices"

	"github.com/patchfence/patchfence/gate"
)

// generator makes documents, policies and patches from a small vocabulary, so that they often meet.
type generator struct{ *rand.Rand }

func (g generator) pick(options ...string) string { return options[g.IntN(len(options))] }

func (g generator) name() string { return g.pick("a", "b", "k", "role", "x/y") }

func (g generator) value(depth int, name func() string) any {
	switch kind := g.IntN(5); {
	case depth == 0 || kind == 0:
		return []any{"v", "w", "evil", 1.0, nil}[g.IntN(5)]
	case kind <= 2:
		return g.object(depth, name)
	default:
		array := make([]any, g.IntN(4))
		for i := range array {
			array[i] = g.value(depth-1, name)
		}
		return array
	}
}

func (g generator) object(depth int, name func() string) any {
	object := map[string]any{}
	for range 1 + g.IntN(4) {
		object[name()] = g.value(depth-1, name)
	}
	return object
}

func (g generator) document() any { return g.object(3, g.name) }

// trickyName is what a client would try: another letter case, the Kelvin sign, an index.
func (g generator) trickyName() string {
	if g.IntN(5) == 0 {
		return g.pick("A", "Role", "\u212a", "0", "1")
	}
	return g.name()
}

func (g generator) existing(doc any) (p path) {
	for len(tokens(doc)) > 0 && (g.IntN(4) > 0 || len(p) == 0 && g.IntN(4) > 0) {
		p = p.with(g.pick(tokens(doc)...))
		doc, _ = lookup(doc, p[len(p)-1:])
	}
	return p
}

func (g generator) pattern(doc any) pattern {
	p := pattern(g.existing(doc))
	if len(p) == 0 || g.IntN(6) == 0 {
		p = append(p, g.name())
	}
	for i := range p {
		if _, isIndex := index(p[i]); isIndex && g.IntN(2) == 0 {
			p[i] = anyIndex
		} else if i > 0 && g.IntN(8) == 0 {
			p[i] = anyName
		}
	}
	return p
}

func (g generator) patterns(doc any) []pattern {
	list := make([]pattern, 1+g.IntN(2))
	for i := range list {
		list[i] = g.pattern(doc)
	}
	return list
}

// variation returns a value as it is, with one small change, or something else altogether.
func (g generator) variation(value any) any {
	switch g.IntN(4) {
	case 0:
		return value
	case 1:
		return g.value(2, g.trickyName)
	}
	op, at := g.pick("add", "replace", "remove"), g.existing(value)
	if op == "add" {
		at = at.with(g.trickyName())
	}
	if varied, ok := edit(value, op, at, g.value(1, g.trickyName)); ok {
		return varied
	}
	return value
}

func (g generator) operation(doc any) operation {
	o := operation{op: g.pick("add", "add", "remove", "replace", "move", "copy", "test"), path: g.existing(doc), from: g.existing(doc)}
	if target, _ := lookup(doc, o.path); slices.Contains([]string{"add", "move", "copy"}, o.op) && g.IntN(2) == 0 {
		switch target.(type) {
		case []any:
			o.path = o.path.with(g.pick("-", "0", "1"))
		case map[string]any:
			o.path = o.path.with(g.trickyName())
		}
	}
	if o.value, _ = lookup(doc, o.path); o.op != "test" || g.IntN(4) == 0 {
		o.value = g.variation(o.value)
	}
	return o
}

// patch returns operations that mostly apply, and their result if all of them do.
func (g generator) patch(doc any) (ops []operation, result any, applies bool) {
	applies = true
	for range 1 + g.IntN(3) {
		o := g.operation(doc)
		if len(ops) > 0 && g.IntN(4) == 0 {
			o.op, o.path = "add", ops[len(ops)-1].path // put something back where the last one was
		}
		ops = append(ops, o)
		if next, ok := o.apply(doc); ok {
			doc = next
		} else {
			applies = false
		}
	}
	return ops, doc, applies
}

// request returns a change to doc in one of the three formats.
func (g generator) request(doc any) gate.Request {
	ops, result, _ := g.patch(doc)
	req := gate.Request{Body: []byte(encode(ops)), Document: []byte(encode(doc))}
	switch g.IntN(5) {
	case 0:
		req.Format, req.Body = gate.WholeDocument, []byte(encode(result))
	case 1:
		merge := ops[0].value
		for i := len(ops[0].path) - 1; i >= 0; i-- {
			merge = map[string]any{ops[0].path[i]: merge}
		}
		req.Format, req.Body = gate.MergePatch, []byte(encode(merge))
	}
	return req
}
