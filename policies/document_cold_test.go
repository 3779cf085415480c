package policies_test

import (
	"runtime"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

func TestOnlyAnEvaluationKeepsAColdObject(t *testing.T) {
	made := 0
	users := policies.NewColdDocument(10, func() ast.Value {
		made++
		return ast.MustParseTerm(`{"ana": 1}`).Value
	})
	data := policies.EmptyDocument.With([]string{"users"}, users).Put(ast.Number("2"), "users", "bo").Put(ast.Number("3"), "other")
	expect := func(want int, after string) {
		t.Helper()
		runtime.GC()
		if made != want {
			t.Fatalf("it has been made %d times after %s, want %d", made, after, want)
		}
	}
	if !data.IsSmallerThan(100) || data.IsSmallerThan(10) || !data.At("users").HasStringKeys() || data.Find(ast.Ref{ast.StringTerm("other")}) == nil {
		t.Error("the document is not as it was built")
	}
	expect(0, "edits, and reads of other parts")
	_ = data.Value()
	expect(1, "a read of the whole")
	_ = data.Value()
	expect(2, "another, since a collection")
	for range 2 {
		if got := data.Find(ast.Ref{ast.StringTerm("users"), ast.StringTerm("ana")}); got != ast.Number("1") {
			t.Errorf("got %v", got)
		}
		expect(3, "an evaluation's read")
	}
}

func TestDamagedDataIsRefusedAtOnce(t *testing.T) {
	edit := policies.Edit{Key: policies.NewKey("x", policies.DataPart), After: []byte(`{"object": {"users": {"ana": tru}}}`)}
	if _, err := policies.Patch("x", policies.NewOwner(policies.Library, "x"), []policies.Edit{edit}); err == nil {
		t.Error("it was held cold")
	}
}
