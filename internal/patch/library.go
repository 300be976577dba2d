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

const (
	// batchBudget bounds operations × document bytes in one call, since the
	// library copies an array for each insertion and cannot be cancelled.
	batchBudget = 1 << 27
	// mostItems bounds the memory for the items of edited containers, which a
	// patch can multiply by copying a large one, editing the copy, and so on.
	mostItems = 3 << 20
)

var errTooManyItems = &Error{TooLarge, -1, "the patch edits too many large arrays or objects; send it in parts"}

type skeleton struct {
	editor *jsontree.Editor
	values []*jsontree.Node
}

func (a *Applier) compute(ctx context.Context) (*jsontree.Node, error) {
	subtree := a.subtree()
	s := skeleton{editor: a.editor}
	text := append(s.appendValue([]byte{'['}, a.first.Find(subtree)), ']')
	for writes := a.writes; len(writes) > 0; {
		batch := []byte{'['}
		for count, size := 0, len(text); len(writes) > 0 && count*size < batchBudget; count, writes = count+1, writes[1:] {
			known := len(s.values)
			batch = append(s.appendOperation(batch, writes[0], len(subtree)), ',')
			size += 8 * (len(s.values) - known)
		}
		if len(s.values) > mostItems {
			return nil, errTooManyItems
		} else if err := ctx.Err(); err != nil {
			return nil, err
		}
		batch[len(batch)-1] = ']'
		var err error
		if text, err = callLibrary(text, batch); err != nil {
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

func (s *skeleton) appendOperation(dst []byte, w write, depth int) []byte {
	dst = jsontree.AppendString(append(dst, `{"op":"`+w.op+`","path":`...), libraryPath(w.target[depth:]))
	if w.op == Move {
		dst = jsontree.AppendString(append(dst, `,"from":`...), libraryPath(w.source[depth:]))
	} else if w.value != nil {
		dst = s.appendValue(append(dst, `,"value":`...), w.value)
	}
	return append(dst, '}')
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

func (s *skeleton) appendValue(dst []byte, n *jsontree.Node) []byte {
	if !s.editor.Opened(n) || len(s.values) > mostItems {
		s.values = append(s.values, n)
		return strconv.AppendInt(dst, int64(len(s.values)-1), 10)
	}
	open, closing := n.Brackets()
	dst = append(dst, open...)
	for i, it := range n.Items {
		if i > 0 {
			dst = append(dst, ',')
		}
		if n.Kind == jsontree.Object {
			dst = append(jsontree.AppendString(dst, libraryName(it.Name)), ':')
		}
		dst = s.appendValue(dst, it.Value)
	}
	return append(dst, closing...)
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
