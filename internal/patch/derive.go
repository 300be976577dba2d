package patch

import (
	"context"
	"fmt"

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

type deriver struct {
	Derivation
	ctx       context.Context
	most      int
	pathBytes int
	err       error
}

// mostPathBytes bounds the derived paths, each of which repeats its parents' names.
const mostPathBytes = 32 << 20

func (d *deriver) stopped() bool {
	if d.err == nil {
		d.err = d.ctx.Err()
	}
	return d.err != nil
}

func (d *deriver) add(list *[]Operation, op string, path jsontree.Pointer, value *jsontree.Node) {
	if d.stopped() {
		return
	}
	*list = append(*list, Operation{Op: op, Path: path.String(), Value: value, Derived: true})
	const overhead = 64
	if d.pathBytes += overhead + len((*list)[len(*list)-1].Path); len(d.Operations) > d.most {
		d.err = TooMany(d.most)
	} else if d.pathBytes > mostPathBytes {
		d.err = &Error{TooLarge, -1, "the request names too many locations; send it in parts"}
	}
}

func (d *deriver) do(op string, path jsontree.Pointer, value *jsontree.Node) {
	d.add(&d.Operations, op, path, value)
}

// TooMany is the error for a request with more operations than the limit.
func TooMany(limit int) error {
	return &Error{TooLarge, -1, fmt.Sprintf("the request makes more than %d operations; send it in parts", limit)}
}
