package gate_test

import (
	"encoding/json"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// The oracle works on the values of encoding/json, and shares no code with the gate.

type path []string

func (p path) String() string {
	var text strings.Builder
	for _, token := range p {
		text.WriteString("/" + strings.NewReplacer("~", "~0", "/", "~1").Replace(token))
	}
	return text.String()
}

func (p path) with(token string) path { return append(slices.Clone(p), token) }

type operation struct {
	op         string
	path, from path
	value      any
}

func (o operation) MarshalJSON() ([]byte, error) {
	return json.Marshal(map[string]any{"op": o.op, "path": o.path.String(), "from": o.from.String(), "value": o.value})
}

func index(token string) (int, bool) {
	i, err := strconv.Atoi(token)
	return i, err == nil && i >= 0 && strconv.Itoa(i) == token
}

// tokens lists a container's tokens, indexes by number and names by alphabet.
func tokens(value any) (list []string) {
	switch v := value.(type) {
	case map[string]any:
		return slices.Sorted(maps.Keys(v))
	case []any:
		for i := range v {
			list = append(list, strconv.Itoa(i))
		}
	}
	return list
}

func lookup(value any, p path) (any, bool) {
	for _, token := range p {
		if !slices.Contains(tokens(value), token) {
			return nil, false
		}
		if array, ok := value.([]any); ok {
			i, _ := index(token)
			value = array[i]
		} else {
			value = value.(map[string]any)[token]
		}
	}
	return value, true
}

// edit returns a copy of doc after an add, replace or remove, or false.
func edit(doc any, op string, p path, value any) (any, bool) {
	if len(p) == 0 {
		return value, op != "remove"
	}
	child, exists := lookup(doc, p[:1])
	if len(p) > 1 {
		edited, ok := edit(child, op, p[1:], value)
		if !exists || !ok {
			return nil, false
		}
		return edit(doc, "replace", p[:1], edited)
	}
	if !exists && op != "add" {
		return nil, false
	}
	switch container := doc.(type) {
	case map[string]any:
		container = maps.Clone(container)
		if container[p[0]] = value; op == "remove" {
			delete(container, p[0])
		}
		return container, true
	case []any:
		i, ok := index(p[0])
		if p[0] == "-" {
			i, ok = len(container), true
		}
		if !ok || i > len(container) {
			return nil, false
		}
		head, tail := append([]any{}, container[:i]...), container[i:]
		if op != "add" {
			tail = tail[1:]
		}
		if op != "remove" {
			head = append(head, value)
		}
		return append(head, tail...), true
	}
	return nil, false
}

func (o operation) apply(doc any) (any, bool) {
	switch o.op {
	case "test":
		found, ok := lookup(doc, o.path)
		return doc, ok && reflect.DeepEqual(found, o.value)
	case "move", "copy":
		value, ok := lookup(doc, o.from)
		if ok && o.op == "move" {
			if len(o.from) <= len(o.path) && slices.Equal(o.from, o.path[:len(o.from)]) {
				return doc, len(o.from) == len(o.path)
			}
			doc, _ = edit(doc, "remove", o.from, nil)
		}
		if !ok {
			return nil, false
		}
		return edit(doc, "add", o.path, value)
	default:
		return edit(doc, o.op, o.path, o.value)
	}
}

// pattern is a location in which anyIndex and anyName are wildcards.
type pattern []string

const anyIndex, anyName = `\d+`, `[^/]+`

func (p pattern) rulePath() string {
	if !slices.Contains(p, anyIndex) && !slices.Contains(p, anyName) {
		return path(p).String()
	}
	return "^" + strings.ReplaceAll(path(p).String(), "[^~1]", "[^/]") + "$"
}

func fits(want, token string) bool {
	_, isIndex := index(token)
	return want == anyName && token != "" || want == anyIndex && isIndex || strings.EqualFold(want, token)
}

// each calls visit for every value that the pattern names, in any letter case.
func (p pattern) each(value any, at path, visit func(path, any)) {
	if len(at) == len(p) {
		visit(at, value)
		return
	}
	for _, token := range tokens(value) {
		if child, _ := lookup(value, path{token}); fits(p[len(at)], token) {
			p.each(child, at.with(token), visit)
		}
	}
}

// contents lists what the pattern names. An index under a wildcard is left out,
// since an element may shift between protected places.
func (p pattern) contents(doc any) (list []string) {
	p.each(doc, nil, func(at path, value any) {
		at = slices.Clone(at)
		for i := range at {
			if _, isIndex := index(at[i]); isIndex && at[i] != p[i] {
				at[i] = "#"
			}
		}
		list = append(list, at.String()+"="+encode(value))
	})
	return list
}

// overwrite returns doc with each value that the pattern names replaced.
func (p pattern) overwrite(doc any, with func() any) any {
	p.each(doc, nil, func(at path, _ any) { doc, _ = edit(doc, "replace", at, with()) })
	return doc
}

// near reports whether an operation at this path is above, at or below the
// pattern, or could shift an element that the pattern names by its index.
func (p pattern) near(at path) bool {
	for i := range min(len(p), len(at)) {
		_, wantsIndex := index(p[i])
		_, isIndex := index(at[i])
		mayShift := i == len(at)-1 && (wantsIndex && isIndex || at[i] == "-" && (wantsIndex || p[i] == anyIndex))
		if !fits(p[i], at[i]) && !mayShift {
			return false
		}
	}
	return true
}

// withoutGranted drops all that a pattern grants, exactly as it is spelled. A
// grant on an element drops its siblings too, which an insertion moves.
func (p pattern) withoutGranted(value any) any {
	switch v := value.(type) {
	case map[string]any:
		v = maps.Clone(v)
		for name, child := range v {
			if wild := p[0] == anyName || p[0] == anyIndex; name != p[0] && (!wild || !fits(p[0], name)) {
				continue
			} else if len(p) == 1 {
				delete(v, name)
			} else {
				v[name] = p[1:].withoutGranted(child)
			}
		}
		return v
	case []any:
		v = slices.Clone(v)
		if _, isIndex := index(p[0]); len(p) == 1 && (isIndex || p[0] == anyIndex || p[0] == anyName) {
			return []any{}
		}
		for i := range v {
			if len(p) > 1 && fits(p[0], strconv.Itoa(i)) {
				v[i] = p[1:].withoutGranted(v[i])
			}
		}
		return v
	}
	return value
}

func encode(value any) string {
	text, err := json.Marshal(value)
	if err != nil {
		panic(err)
	}
	return string(text)
}

func decode(text []byte) (value any) {
	if err := json.Unmarshal(text, &value); err != nil {
		panic(err)
	}
	return value
}
