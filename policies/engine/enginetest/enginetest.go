// Package enginetest makes owners, and compiles them, for the tests of the engine's packages.
package enginetest

import (
	"fmt"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/link"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/source"
)

// Parser reads Rego as the server does by default.
var Parser = source.Parser{Nesting: policies.DefaultLimits().Nesting}

// System returns the system "app". Its modules are named m0.rego, m1.rego and so on.
func System(modules ...string) *policies.Owner { return newOwner(policies.System, "app", modules) }

// Stack returns the stack "guard", which selects every system.
func Stack(modules ...string) *policies.Owner {
	stack := newOwner(policies.Stack, "guard", modules)
	stack.Selectors = []policies.Selector{{AllSystems: true}}
	return stack
}

// Library returns the library "lib".
func Library(modules ...string) *policies.Owner { return newOwner(policies.Library, "lib", modules) }

func newOwner(kind policies.Kind, id string, modules []string) *policies.Owner {
	owner := policies.NewOwner(kind, id)
	for i, text := range modules {
		owner.Modules = append(owner.Modules, policies.Module{Path: fmt.Sprintf("m%d.rego", i), Source: text})
	}
	return owner
}

// WithFeatures gives a system a features module.
func WithFeatures(system *policies.Owner, features string) *policies.Owner {
	system.Metadata = []policies.Module{{Path: "features/features.rego", Source: features}}
	return system
}

// WithData gives an owner data, written as Rego.
func WithData(owner *policies.Owner, data string) *policies.Owner {
	owner.Data = policies.NewDocument(Value(data))
	return owner
}

// Value parses a Rego value.
func Value(text string) ast.Value { return ast.MustParseTerm(text).Value }

// Linker returns a linker, with every shortcut on, that knows some stacks and libraries.
func Linker(shared ...*policies.Owner) link.Linker {
	known := link.Shared{Data: policies.EmptyDocument}
	for _, owner := range shared {
		known.Rego = known.Rego.With(owner.ID, Parser.Parse(owner))
		known.Data = known.Data.With([]string{owner.Kind.Folder(), owner.ID}, owner.Data)
	}
	return optimize.All.Linker(known)
}

// Compile compiles an owner, and fails the test if it does not compile.
func Compile(t *testing.T, owner *policies.Owner, shared ...*policies.Owner) *link.Result {
	t.Helper()
	rego := Parser.Parse(owner)
	if len(rego.Errs) > 0 {
		t.Fatal(rego.Errs[0])
	}
	linker := Linker(shared...)
	linker.WithoutSystem = owner.Kind != policies.System
	result := linker.Compile(t.Context(), rego.Modules)
	if len(result.Errs) > 0 {
		t.Fatal(result.Errs[0])
	}
	return result
}

// Runtime returns what it takes to evaluate a result of Compile.
func Runtime(result *link.Result) link.Runtime { return result.Runtime(Linker().Library) }

// Evaluator returns one that a busy machine will not make run out of time. It lasts as long as the test.
func Evaluator(t *testing.T) *eval.Evaluator {
	e := eval.New(t.Context(), eval.Settings{Limit: time.Minute, Now: time.Now(), Shared: policies.EmptyDocument, Builtins: optimize.Builtins})
	t.Cleanup(e.Close)
	return e
}

// Evaluators are like Evaluator, for constants.
func Evaluators(t *testing.T) optimize.Evaluators {
	patient := func() *eval.Evaluator {
		return eval.New(t.Context(), eval.Settings{Limit: time.Minute, Shared: policies.EmptyDocument})
	}
	return optimize.Evaluators{ForFeatures: patient, ForTheRest: patient}
}

// Equal fails the test unless something prints as wanted.
func Equal[T any](t *testing.T, got T, want string) {
	t.Helper()
	if text := fmt.Sprint(got); text != want {
		t.Errorf("got  %s\nwant %s", text, want)
	}
}
