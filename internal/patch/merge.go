package patch

import (
	"slices"

	"github.com/patchfence/patchfence/internal/jsontree"
)

// Derivation is a merge patch or a whole document, turned into operations.
type Derivation struct {
	// Operations make the change, and leave out what stays the same.
	Operations []Operation
	// Stated is what the request says, changed or not. Unlike Operations it does
	// not depend on the stored values, so it is what hidden locations are held against.
	Stated []Operation
	// Feared is what the request might also do to a document that is unknown.
	Feared []Operation
}

func (d *Derivation) do(op string, path jsontree.Pointer, value *jsontree.Node) {
	d.Operations = append(d.Operations, Operation{Op: op, Path: path.String(), Value: value, Derived: true})
}

// FromMerge turns an RFC 7386 merge patch into operations on root, which may be unknown.
func FromMerge(root, merge *jsontree.Node) Derivation {
	var d Derivation
	d.state(nil, merge)
	d.merge(nil, root, merge)
	return d
}

func (d *Derivation) state(path jsontree.Pointer, merge *jsontree.Node) {
	switch {
	case merge.Kind == jsontree.Null && len(path) > 0:
		d.Stated = append(d.Stated, Operation{Op: Remove, Path: path.String()})
	case merge.Kind != jsontree.Object:
		d.Stated = append(d.Stated, Operation{Op: Replace, Path: path.String(), Value: merge})
	case len(merge.Items) == 0:
		// An empty object only asks whether an object stands here.
		d.Stated = append(d.Stated, Operation{Op: Test, Path: path.String(), Value: merge})
	default:
		for _, it := range merge.Items {
			d.state(append(path, it.Name), it.Value)
		}
	}
}

func (d *Derivation) merge(path jsontree.Pointer, old, merge *jsontree.Node) {
	if merge.Kind != jsontree.Object || !mergesInto(path, old, merge) {
		d.diff(path, old, withoutNulls(merge))
		return
	}
	if old.Kind == jsontree.Unknown && len(path) > 0 {
		// Were this an array, the merge would empty it.
		d.Feared = append(d.Feared, Operation{Op: Remove, Path: path.Append(End).String()})
	}
	members := jsontree.MembersOf(old)
	for i, it := range merge.Items {
		member := old
		if old.Kind == jsontree.Object {
			member = members.Get(it.Name, i)
		}
		if it.Value.Kind != jsontree.Null {
			d.merge(append(path, it.Name), member, it.Value)
		} else if member != nil {
			d.do(Remove, append(path, it.Name), nil)
		}
	}
}

// mergesInto reports whether old keeps the members that merge does not name. An
// unknown value is taken for an object, unless the names would also fit an array.
func mergesInto(path jsontree.Pointer, old, merge *jsontree.Node) bool {
	if !old.Is(jsontree.Unknown) {
		return old.Is(jsontree.Object)
	}
	return (len(merge.Items) > 0 || len(path) == 0) && !slices.ContainsFunc(merge.Items, func(it jsontree.Item) bool {
		_, isIndex := jsontree.Index(it.Name)
		return isIndex || it.Name == End
	})
}

func withoutNulls(merge *jsontree.Node) *jsontree.Node {
	if merge.Kind != jsontree.Object {
		return merge
	}
	var items []jsontree.Item
	for _, it := range merge.Items {
		if it.Value.Kind != jsontree.Null {
			items = append(items, jsontree.Item{Name: it.Name, Value: withoutNulls(it.Value)})
		}
	}
	return jsontree.NewContainer(jsontree.Object, items...)
}
