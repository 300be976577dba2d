package policy

import (
	"strconv"

	"github.com/patchfence/patchfence/internal/jsontree"
)

// compare returns what a write counts as at a location that goes from old to
// next: add (new), remove (gone), replace (differs) or test (the same). What is
// inside a protected location is protected too, so that is compared as well.
// protected is unset for a value that only lies below the location.
func (s *scan) compare(old, next *jsontree.Node, protected bool) OpSet {
	if s.reads {
		if old == nil {
			return 0
		}
		return opTest
	}
	as := s.change(old, next, protected)
	if s.route == direct && !s.restating {
		as &^= opTest // a write that names the location is just that, whatever was there
	}
	if as&^opTest != 0 && next != nil {
		as |= s.sent & (opMove | opCopy)
	}
	return as
}

func (s *scan) change(old, next *jsontree.Node, protected bool) OpSet {
	switch {
	case old == nil && next == nil:
		return 0
	case old == nil:
		return opAdd
	case next == nil:
		return opRemove
	case old.Kind == jsontree.Unknown || next.Kind == jsontree.Unknown:
		return s.unknownChange(old, next, protected)
	case old == next:
		return opTest
	}
	as := opTest
	if same := jsontree.Same(old, next); same == jsontree.Yes {
		return as
	} else if same == jsontree.No {
		as = 0
	}
	as |= opReplace
	if s.location != nil && s.ops&^as != 0 && s.ctx.Err() == nil {
		eachMember(old, next, false, func(_ string, was, is *jsontree.Node, _ bool) bool {
			as |= s.change(was, is, false)
			return false
		})
	}
	return as
}

// unknownChange assumes the worst, but takes an unknown value for a container
// only if a container replaces it. Otherwise no rule against "remove" could let
// a string be replaced.
func (s *scan) unknownChange(old, next *jsontree.Node, protected bool) OpSet {
	as := opReplace | opTest
	if s.location == nil {
		return as
	}
	if protected && (old.IsContainer() || next.IsContainer()) {
		as |= opAdd | opRemove
	}
	if s.route != direct {
		// The location may not have existed, or may not exist afterwards.
		if old.Kind == jsontree.Unknown {
			as |= opAdd
		}
		if next.Kind == jsontree.Unknown {
			as |= opRemove
		}
	}
	return as
}

// shifts judges the elements that an insertion or removal at path moves into or
// out of protection. A move between two places that are protected alike is no change.
func (s *scan) shifts(path jsontree.Pointer) bool {
	last := len(path) - 1
	pointer, array := path[:last].String(), s.root.Find(s.path[:last])
	examples, differ := s.location.singledOut(pointer[s.base:])
	if !differ {
		return false
	}
	s.route = shifted
	at, _ := jsontree.Index(path[last]) // 0, the worst, for an index that is not fixed
	if array.Kind == jsontree.Unknown {
		return s.unseenShifts(pointer, examples, at)
	}
	first, end := at, len(array.Items)
	if s.shift < 0 {
		first++
	}
	if s.location.Pattern == nil {
		only, _ := jsontree.Index(examples[0])
		first, end = max(first, only-1), min(end, min(only, end)+2)
	}
	after := func(i int) *jsontree.Node {
		if i == at && s.shift > 0 {
			return s.next
		}
		return array.Child(strconv.Itoa(i - s.shift))
	}
	for i := first; i < end; i++ {
		element := array.Items[i].Value
		from, to := pointer+"/"+strconv.Itoa(i), pointer+"/"+strconv.Itoa(i+s.shift)
		if s.protectedAlike(from, to, element) {
			continue
		}
		// What leaves protection can be read afterwards, so leaving counts as reading it.
		if s.visit(from, element, after(i), 0) || s.visit(from, element, element, 0) ||
			s.visit(to, array.Child(strconv.Itoa(i+s.shift)), element, 0) {
			return true
		}
	}
	return false
}

func (s *scan) unseenShifts(array string, examples []string, at int) bool {
	if examples == nil {
		return s.record(jsontree.Maybe, s.ops)
	}
	for _, example := range examples {
		// A regex's example also stands for larger indexes.
		i, _ := jsontree.Index(example)
		if (i >= at || s.location.Pattern != nil) && s.visit(array+"/"+example, jsontree.Unseen, jsontree.Unseen, 0) {
			s.hit.truth = jsontree.Maybe
			return true
		}
	}
	return false
}

func (s *scan) protectedAlike(from, to string, n *jsontree.Node) bool {
	here, there := s.match(from), s.match(to)
	if here != there || here == jsontree.Maybe {
		return false
	}
	if here == jsontree.Yes || !s.location.leadsBelow(from[s.base:]) && !s.location.leadsBelow(to[s.base:]) {
		return true
	}
	for i, it := range n.Items {
		if token := "/" + jsontree.EscapeToken(n.Token(i)); !s.protectedAlike(from+token, to+token, it.Value) {
			return false
		}
	}
	return n.Kind != jsontree.Unknown
}
