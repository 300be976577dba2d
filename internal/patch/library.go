package patch

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	jsonpatch "github.com/evanphx/json-patch/v5"

	"github.com/patchfence/patchfence/internal/jsontree"
)

// The library computes the result, but sees only input on which it follows the RFC:
//
//   - Steps arrive resolved: pointers and indexes are valid, tests are decided,
//     and a copy is the add of a value that passed the size limit.
//   - It gets the smallest subtree that holds every write, inside an array, so
//     that it never meets the root.
//   - A value that no write reaches into stands as a number, its place in a
//     table. So the library cannot respell a value, nor spend time on one.
//   - An empty member name gets a prefix.

const namePrefix = "_"

// batchBudget bounds operations × document bytes in one call, since the library
// copies an array for each insertion and cannot be cancelled.
const batchBudget = 1 << 27

type skeleton struct {
	editor *jsontree.Editor
	values []*jsontree.Node
}

func (a *Applier) compute(ctx context.Context) (*jsontree.Node, error) {
	subtree := a.subtree()
	s := skeleton{editor: a.editor}
	text := s.reduce(jsontree.NewContainer(jsontree.Array, jsontree.Item{Value: a.first.Find(subtree)}), true).JSON()
	for writes := a.writes; len(writes) > 0; {
		var batch []Operation
		for size := len(text); len(writes) > 0 && (len(batch) < 16 || len(batch)*size < batchBudget); writes = writes[1:] {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			op := s.operation(writes[0], len(subtree))
			if batch = append(batch, op); op.Value.IsContainer() {
				size += op.Value.Size()
			}
		}
		var err error
		if text, err = callLibrary(text, Encode(batch)); err != nil {
			// The library's message could quote the document.
			return nil, fmt.Errorf("%w: the library refused a valid patch", ErrDisagreement)
		}
	}
	result, err := jsontree.Syntax{MaxDepth: a.limits.Depth + 1, Dense: true}.Parse("", text)
	if err != nil || len(result.Root.Items) != 1 {
		return nil, ErrDisagreement
	}
	whole := jsontree.NewEditor(a.first)
	whole.Set(subtree, s.restore(result.Root.Items[0].Value))
	return whole.Root(), nil
}

func callLibrary(doc, ops []byte) (result []byte, err error) {
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("json-patch panicked: %v", r)
		}
	}()
	decoded, err := jsonpatch.DecodePatch(ops)
	if err != nil {
		return nil, err
	}
	return decoded.ApplyWithOptions(doc, &jsonpatch.ApplyOptions{})
}

// subtree returns the deepest container that holds every write.
func (a *Applier) subtree() jsontree.Pointer {
	common := a.writes[0].target
	narrow := func(p jsontree.Pointer) { common = common[:min(common.Common(p), max(len(p)-1, 0))] }
	for _, w := range a.writes {
		if narrow(w.target); w.op == Move {
			narrow(w.source)
		}
	}
	return common
}

func (s *skeleton) operation(w write, depth int) Operation {
	op := Operation{Op: w.op, Path: libraryPath(w.target[depth:])}
	if w.value != nil {
		op.Value = s.reduce(w.value, false)
	}
	if w.op == Move {
		op.From = libraryPath(w.source[depth:])
	}
	return op
}

func libraryPath(p jsontree.Pointer) string {
	p = slices.Clone(p)
	for i := range p {
		p[i] = libraryName(p[i])
	}
	return "/0" + p.String()
}

func libraryName(name string) string {
	if name == "" || strings.HasPrefix(name, namePrefix) {
		return namePrefix + name
	}
	return name
}

func (s *skeleton) reduce(n *jsontree.Node, open bool) *jsontree.Node {
	if !open && !s.editor.Opened(n) {
		s.values = append(s.values, n)
		return &jsontree.Node{Kind: jsontree.Number, Text: strconv.Itoa(len(s.values) - 1)}
	}
	items := make([]jsontree.Item, len(n.Items))
	for i, it := range n.Items {
		if items[i].Value = s.reduce(it.Value, false); n.Kind == jsontree.Object {
			items[i].Name = libraryName(it.Name)
		}
	}
	return jsontree.NewContainer(n.Kind, items...)
}

func (s *skeleton) restore(n *jsontree.Node) *jsontree.Node {
	if i, ok := n.Int(); ok && 0 <= i && i < int64(len(s.values)) {
		return s.values[i]
	}
	for i, it := range n.Items {
		n.Items[i] = jsontree.Item{Name: strings.TrimPrefix(it.Name, namePrefix), Value: s.restore(it.Value)}
	}
	return n
}
