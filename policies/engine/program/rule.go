package program

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/link"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/optimize/direct"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// Rule is one enforce or monitor rule, kept so that it can be run by itself.
type Rule struct {
	Title     string
	Place     *policies.Location
	IsMonitor bool
	Lookups   analysis.Lookups
	Key       Key // only for a stack's

	set    *Set
	direct *direct.Rule
	reads  []paths.Path // only if its set says so

	// Only for a Sleeper's rule:
	sleeper  *Program
	position int // among its Rules

	// Only for any other:
	alone    ast.Body
	compiled *ast.Rule
	written  []*ast.Location // its expressions, as the author wrote them
}

// Alone binds eval.ResultVar to each decision that this rule adds. It is nil
// unless the rule adds them one by one, as `enforce := {…}` does not.
func (r *Rule) Alone() ast.Body { return r.awake().alone }

// truthVar holds the value in `enforce[decision] := value`, where false leaves the decision out.
const truthVar = ast.Var("__truth__")

func (b *builder) newRule(set *Set, definition link.Definition) *Rule {
	compiled := definition.Compiled
	rule := &Rule{
		Place:     source.Locate(compiled.Location),
		IsMonitor: set.Path.Last() == "monitor",
		Lookups:   b.compiled.Rules.LookupsOf(compiled),
		alone:     bodyAlone(compiled, set.Path),
		set:       set,
		compiled:  compiled,
	}
	for _, expr := range definition.Written.Body {
		rule.written = append(rule.written, expr.Location)
	}
	// Rules that give one key different values conflict, and stored data may have keys beside a named one.
	addsPlainly := !hasOwnValue(compiled.Head) && slices.Equal(paths.OfRule(compiled), set.Path)
	if b.shortcuts.Has(optimize.DirectRules) && rule.alone != nil && addsPlainly {
		rule.direct = b.translator.Translate(rule.alone)
	}
	return rule
}

func hasOwnValue(head *ast.Head) bool {
	return head.Value != nil && head.Value.Value != ast.Boolean(true)
}

func bodyAlone(rule *ast.Rule, set paths.Path) ast.Body {
	if len(rule.Ref()) <= len(set) || rule.Else != nil || rule.Default {
		return nil
	}
	head := rule.Head
	body := slices.Concat(rule.Body, keysLeadTo(rule, set))
	bind := func(name ast.Var, term *ast.Term) {
		expr := ast.Equality.Expr(ast.NewTerm(name), term)
		expr.Location = head.Location
		body = append(body, expr)
	}
	keys := rule.Ref()[1+len(set):]
	switch {
	case len(keys) == 0 && head.RuleKind() == ast.MultiValue:
		bind(eval.ResultVar, head.Key)
	case len(keys) == 1 && head.RuleKind() == ast.SingleValue:
		bind(eval.ResultVar, keys[0])
		if hasOwnValue(head) {
			bind(truthVar, head.Value)
		}
	default:
		return nil
	}
	return body
}

// keysLeadTo is the condition under which a rule such as payroll[key] := … has a part in the set payroll.enforce.
// It is empty for a rule that spells the set's name out.
func keysLeadTo(rule *ast.Rule, set paths.Path) (conditions ast.Body) {
	keys := rule.Ref()[1:]
	for i := len(paths.OfRule(rule)); i < min(len(keys), len(set)); i++ {
		condition := ast.Equality.Expr(keys[i], ast.StringTerm(set[i]))
		condition.Location = rule.Head.Location
		conditions = append(conditions, condition)
	}
	return conditions
}

// Written returns the expression, as its author wrote it, that one of Alone's was
// compiled from. The compiler splits expressions into steps.
func (r *Rule) Written(step int) (text string, place *policies.Location) {
	r = r.awake()
	found := r.alone[step].Location
	if found == nil {
		found = r.compiled.Head.Location
	}
	for _, written := range r.written {
		if written != nil && written.Offset <= found.Offset && found.Offset < written.Offset+len(written.Text) {
			found = written
			break
		}
	}
	return strings.TrimSpace(string(found.Text)), source.Locate(found)
}

// shareLookupsWithDefault is for `default enforce`, which gives way to the set's other rules, and so to their exceptions.
func (s *Set) shareLookupsWithDefault() {
	for _, rule := range s.rules {
		if !rule.compiled.Default {
			continue
		}
		for _, other := range s.rules {
			rule.Lookups = rule.Lookups.Merged(other.Lookups)
		}
	}
}
