package gate

import (
	"slices"

	"github.com/patchfence/patchfence/internal/jsontree"
)

// shapeOf spells a pointer without its indexes, so that it survives shifts.
func shapeOf(pointer string) string {
	tokens := jsontree.SplitPointer(pointer)
	return slices.DeleteFunc(tokens, func(token string) bool {
		_, isIndex := jsontree.Index(token)
		return isIndex
	}).String()
}

// beyond returns those of the nodes in after that before has no counterpart for.
func beyond(before *jsontree.Document, old []*jsontree.Node, after *jsontree.Document, nodes []*jsontree.Node) []*jsontree.Node {
	known := map[string]int{}
	for _, place := range before.Locate(old...) {
		known[shapeOf(place.Pointer)]++
	}
	places := after.Locate(nodes...)
	return slices.DeleteFunc(nodes, func(n *jsontree.Node) bool {
		shape := shapeOf(places[n].Pointer)
		known[shape]--
		return known[shape] >= 0
	})
}

// newDuplicate returns an error for a duplicate member that before, which may be nil, did not have.
func newDuplicate(before, after *jsontree.Document) error {
	duplicates := after.Duplicates()
	if len(duplicates) > 0 && before != nil {
		duplicates = beyond(before, before.Duplicates(), after, duplicates)
	}
	if len(duplicates) == 0 {
		return nil
	}
	return after.Errorf(duplicates[0], "this member stands twice in its object; keep one")
}

// newTwins returns the members that differ from an earlier one in letter case
// alone, and did not before. ARM reads the two as one, and tools disagree on which.
func newTwins(before, after *jsontree.Document) []*jsontree.Node {
	if len(twins(nil, after.Root, before.Root)) == 0 {
		return nil
	}
	return beyond(before, twins(nil, before.Root, nil), after, twins(nil, after.Root, nil))
}

// twins appends the twins in n, but for those in what n shares with old.
func twins(found []*jsontree.Node, n, old *jsontree.Node) []*jsontree.Node {
	if n == old || len(n.Items) == 0 {
		return found
	}
	var seen map[string]bool
	if n.Kind == jsontree.Object {
		seen = make(map[string]bool, len(n.Items))
	}
	for i, it := range n.Items {
		if seen != nil {
			name := jsontree.Fold(it.Name)
			if seen[name] {
				found = append(found, it.Value)
			}
			seen[name] = true
		}
		var counterpart *jsontree.Node
		if old != nil && i < len(old.Items) {
			counterpart = old.Items[i].Value
		}
		found = twins(found, it.Value, counterpart)
	}
	return found
}
