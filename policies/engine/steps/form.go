package steps

import (
	"cmp"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/link"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
	"overrule/policies/library"
)

// Form is the plain form of a policy: its compiled rules, each beside the rule that its author wrote.
type Form struct {
	linked   *link.Result
	compiler *ast.Compiler
	written  map[*ast.Rule]*ast.Rule // for each branch of each rule that a user wrote
	byPlace  map[policies.Location]*ast.Rule
	open     []*ast.Rule // those whose heads have a variable, as may[user].read does
	bytes    int
}

// NewForm takes a compilation that has no errors, and that is never to be released.
func NewForm(linked *link.Result) *Form {
	f := &Form{linked: linked, compiler: linked.RuntimeForTracing(), written: map[*ast.Rule]*ast.Rule{}, byPlace: map[policies.Location]*ast.Rule{}}
	for name, module := range linked.Modules {
		f.bytes += len(cmp.Or(module.Text, module.FormerText))
		for i, written := range module.Syntax.Rules {
			place := source.Locate(written.Location)
			if place == nil || strings.HasPrefix(place.File, library.Folder) || source.IsUntyped(written) {
				continue
			}
			compiled := linked.Compiler.Modules[name].Rules[i]
			f.byPlace[*place] = compiled
			for ; compiled != nil; compiled, written = compiled.Else, written.Else {
				f.written[compiled] = written
			}
		}
	}
	for rule := range linked.Rules.Facts {
		if !rule.Ref().IsGround() {
			f.open = append(f.open, rule)
		}
	}
	return f
}

// readsOf returns all that telling some rules may read. That is more than evaluating them
// does, since to say that may.ana has no write, it looks at what may.ana does have.
func (f *Form) readsOf(rules ...*ast.Rule) []paths.Path {
	for {
		reads := f.linked.Rules.Needs(rules...).Reads
		more := slices.DeleteFunc(f.openRulesAt(reads...), func(rule *ast.Rule) bool { return slices.Contains(rules, rule) })
		if len(more) == 0 {
			return reads
		}
		rules = slices.Concat(rules, more)
	}
}

func (f *Form) openRulesAt(places ...paths.Path) (rules []*ast.Rule) {
	for _, rule := range f.open {
		if paths.OfRule(rule).OverlapsAny(places) {
			rules = append(rules, rule)
		}
	}
	return rules
}

// Bytes is the length of its Rego.
func (f *Form) Bytes() int { return f.bytes }

// Needs returns what the rule at a place depends on, if there is such a rule.
func (f *Form) Needs(place *policies.Location) (needs analysis.Facts, isKnown bool) {
	rule := f.byPlace[*place]
	if rule == nil {
		return needs, false
	}
	return f.linked.Rules.Needs(rule), true
}

// writtenAt returns the innermost expression of a rule that spans a place, or nil for a place in its head.
func (f *Form) writtenAt(rule *ast.Rule, place *ast.Location) (found *ast.Expr) {
	visitor := ast.NewGenericVisitor(func(node any) (skipInside bool) {
		expr, isExpr := node.(*ast.Expr)
		if !isExpr {
			return false
		}
		if isImplied(expr) || !spans(expr.Location, place) {
			return true
		}
		found = expr
		return false
	})
	visitor.Walk(f.written[rule].Head)
	visitor.Walk(f.written[rule].Body)
	return found
}

// isImplied is true of the `true` that stands for a body that was left out, or for a call of print that was taken out.
func isImplied(expr *ast.Expr) bool {
	term, isTerm := expr.Terms.(*ast.Term)
	return isTerm && !expr.Negated && term.Value == ast.Boolean(true) && textAt(expr.Location) != "true"
}

func spans(outer, inner *ast.Location) bool {
	return outer != nil && inner != nil && outer.Offset <= inner.Offset && inner.Offset+len(inner.Text) <= outer.Offset+len(outer.Text)
}

func textAt(place *ast.Location) string {
	if place == nil {
		return ""
	}
	return strings.TrimSpace(string(place.Text))
}

// nameOfVariable returns "" for one that the compiler made up.
func (f *Form) nameOfVariable(variable ast.Var) string {
	if written, isRenamed := f.linked.Compiler.RewrittenVars[variable]; isRenamed {
		variable = written
	}
	if variable.IsGenerated() || variable.IsWildcard() {
		return ""
	}
	return string(variable)
}
