package engine

import (
	"context"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// Reshaper is a rule that turns what a source has fetched into what is stored.
type Reshaper struct {
	graph *Graph
	scope eval.Scope
	query *eval.Query
}

// Reshaper compiles a rule of the built-in library, of a library or a stack, or of the owner that its value is for.
func (g *Graph) Reshaper(ctx context.Context, owner string, rule paths.Path) (*Reshaper, *policies.Error) {
	// The linker brings in what a module refers to.
	asked := paths.Path{"overrule", "reshaped", "value"}
	modules, err := source.ParseFiles([]source.File{{Path: "transform.rego", Source: source.PackageLine(asked[:2]) + "value := " + rule.String(), Version: ast.RegoV1}})
	if err != nil {
		return nil, policies.Errorf(policies.Invalid, "%s cannot be read as a rule", rule)
	}
	scope := eval.Scope{Data: policies.EmptyDocument}
	if s := g.Systems.Get(owner); s != nil {
		modules = slices.Concat(g.parser().Parse(s.Owner).Modules, modules)
		scope.Data = s.data.At(time.Now()).Stored
	}
	linker := g.linker()
	linker.WholeLibrary = true
	linked := linker.Compile(ctx, modules)
	if len(linked.Errs) > 0 {
		return nil, policies.Errorf(policies.InvalidRego, "the transform %s does not compile: %s", rule, linked.Errs[0].Message)
	}
	if len(linked.Compiler.GetRulesForVirtualDocument(rule.Ref()))+len(linked.Compiler.GetRulesWithPrefix(rule.Ref())) == 0 {
		return nil, policies.Errorf(policies.Invalid, "the transform %s is not there: no rule has that name", rule)
	}
	scope.Compiler = linked.Compiler
	return &Reshaper{g, scope, eval.NewQuery(asked, nil)}, nil
}

// Apply returns the rule's value for an input, or nil if it is undefined.
func (r *Reshaper) Apply(ctx context.Context, input ast.Value, limit time.Duration) (ast.Value, *policies.Problem) {
	e := r.graph.newEvaluatorWithin(ctx, limit)
	defer e.Close()
	scope := r.scope
	scope.Input = ast.NewTerm(input)
	value, problem := e.Value(scope, r.query)
	if value == nil {
		return nil, problem
	}
	return value.Value, nil
}
