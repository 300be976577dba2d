package template_test

import (
	"testing"

	"github.com/patchfence/patchfence/internal/jsontree"
	"github.com/patchfence/patchfence/internal/template"
)

func parse(t testing.TB, text string) *jsontree.Document {
	t.Helper()
	doc, err := jsontree.ParseFile("template.json", []byte(text), 0)
	if err != nil {
		t.Fatal(err)
	}
	return doc
}

func expand(t testing.TB, text string, options template.Options) *template.Expansion {
	t.Helper()
	e, err := template.Expand(t.Context(), parse(t, text), options, nil)
	if err != nil {
		t.Fatal(err)
	}
	return e
}
