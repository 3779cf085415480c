package steps

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
	"overrule/policies/engine/sandbox"
	"overrule/policies/engine/trace"
)

// A viewer who may read a rule may not always read the stacks and libraries that it uses.
// Then a value is secret if it could have come from those, which the Rego alone decides:
//
//   - a reference is secret if it leads to hidden data or rules, or to rules that read those;
//   - a variable is secret if the expression that gives it its value mentions a secret;
//   - a helper that is handed a secret, as an operand or by a `with`, is not entered.
//
// Of a line with a secret, only whether it held is told.

const secretClause = "the reason lies in Rego or data that your roles do not let you read"

type secrets struct {
	form  *Form
	hides func(paths.Path) bool // nil if the rule uses nothing that is hidden

	ofRefs map[string]bool
	// ofRules has, for each secret variable of a definition, the expression that gave it its value.
	ofRules map[*ast.Rule]map[ast.Var]*ast.Expr
}

func newSecrets(form *Form, rule *ast.Rule, hides func(paths.Path) bool) *secrets {
	if !slices.ContainsFunc(form.readsOf(rule), hides) {
		return &secrets{}
	}
	return allSecrets(form, hides)
}

func allSecrets(form *Form, hides func(paths.Path) bool) *secrets {
	return &secrets{form: form, hides: hides, ofRefs: map[string]bool{}, ofRules: map[*ast.Rule]map[ast.Var]*ast.Expr{}}
}

func (s *secrets) hidesRule(rule *ast.Rule) bool {
	return s.hides != nil && s.hides(paths.OfRule(rule))
}

// isSecret reports whether a term's value, at a spot, may not be shown.
func (s *secrets) isSecret(at compiledExpr, term *ast.Term) bool {
	return s.hides != nil && (at.isUnderSecret || s.mentions(term, s.variablesOf(at.rule), nil) || s.replacesWithSecret(at.rule, at.visit.Expr))
}

// whySecret stands in place of the reason for a spot. Under a `with`, that reason may have nothing to do with the secret.
func (s *secrets) whySecret(at compiledExpr) string {
	if at.isUnderSecret || s.replacesWithSecret(at.rule, at.visit.Expr) {
		return "the reason is not shown, since a `with` gives it a value that your roles do not let you read"
	}
	return secretClause
}

func (s *secrets) hasSecretVariables(rule *ast.Rule) bool {
	return s.hides != nil && len(s.variablesOf(rule)) > 0
}

// handsOnSecret reports whether what an expression calls could be given a secret.
func (s *secrets) handsOnSecret(rule *ast.Rule, expr *ast.Expr) bool {
	if s.hides == nil {
		return false
	}
	variables := s.variablesOf(rule)
	for name := range expr.Vars(outsideBodies) {
		if giver := variables[name]; giver != nil && giver != expr {
			return true
		}
	}
	return s.replacesWithSecret(rule, expr)
}

var outsideBodies = ast.VarVisitorParams{SkipClosures: true, SkipRefCallHead: true}

func (s *secrets) replacesWithSecret(rule *ast.Rule, expr *ast.Expr) bool {
	return s.hides != nil && slices.ContainsFunc(expr.With, func(with *ast.With) bool { return s.mentions(with.Value, s.variablesOf(rule), nil) })
}

// mayShowPrint reports whether a call of print wrote no secret, and was come to without one.
func (s *secrets) mayShowPrint(visit *trace.Visit, root *ast.Rule) bool {
	if s.hides == nil {
		return true
	}
	for ; visit != nil; visit = visit.Frame.Caller {
		rule := ruleOf(visit, root)
		if isPrint(visit.Expr) && s.mentions(visit.Expr, s.variablesOf(rule), nil) || s.handsOnSecret(rule, visit.Expr) {
			return false
		}
	}
	return true
}

// ruleOf returns the definition that a visit was within.
func ruleOf(visit *trace.Visit, root *ast.Rule) *ast.Rule {
	for ; visit != nil; visit = visit.Frame.Caller {
		if visit.Frame.Rule != nil {
			return visit.Frame.Rule
		}
	}
	return root
}

func (s *secrets) variablesOf(rule *ast.Rule) map[ast.Var]*ast.Expr {
	variables, isKnown := s.ofRules[rule]
	if !isKnown {
		variables = map[ast.Var]*ast.Expr{}
		s.findVariables(rule.Body, rule.Head.Args.Vars(), variables)
		s.ofRules[rule] = variables
	}
	return variables
}

// findVariables adds to known, which are those that have their values.
func (s *secrets) findVariables(body ast.Body, known ast.VarSet, found map[ast.Var]*ast.Expr) {
	for _, expr := range body {
		given := expr.Vars(outsideBodies).Diff(known).Diff(ast.ReservedVars)
		within := known.Copy()
		every, isEvery := expr.Terms.(*ast.Every)
		if isEvery {
			within.Update(every.KeyValueVars())
		}
		// Within a body of its own, only what that is handed is secret from the start.
		if s.mentions(expr, found, isBody) {
			markAll(expr.Vars(ast.VarVisitorParams{SkipRefCallHead: true}).Diff(known).Diff(ast.ReservedVars), expr, found)
		}
		ast.NewGenericVisitor(func(node any) (skipInside bool) {
			if inner, isBody := node.(ast.Body); isBody {
				s.findVariables(inner, within.Copy(), found)
				return true
			}
			return false
		}).Walk(expr)
		if !mayBind(expr) {
			continue
		}
		if s.mentions(expr, found, nil) {
			markAll(given, expr, found)
		}
		known.Update(given)
	}
}

// mayBind is false of what gives no variable of its body a value. A check of weight may even name one that has none yet.
func mayBind(expr *ast.Expr) bool {
	return !isNegation(expr) && !expr.IsEvery() && !isLogical(expr) && !sandbox.IsCheck(expr)
}

func isBody(node any) bool {
	_, is := node.(ast.Body)
	return is
}

func markAll(variables ast.VarSet, giver *ast.Expr, found map[ast.Var]*ast.Expr) {
	for name := range variables {
		found[name] = giver
	}
}

// mentions reports whether some syntax has a secret variable or reference, outside what skip picks.
func (s *secrets) mentions(syntax ast.Node, variables map[ast.Var]*ast.Expr, skip func(node any) bool) (found bool) {
	ast.NewGenericVisitor(func(node any) (skipInside bool) {
		switch node := node.(type) {
		case ast.Var:
			found = found || variables[node] != nil
		case ast.Ref:
			found = found || s.leadsToHidden(node)
		}
		return found || (skip != nil && skip(node))
	}).Walk(syntax)
	return found
}

func (s *secrets) leadsToHidden(ref ast.Ref) bool {
	if s.hides == nil || !ref.HasPrefix(ast.DefaultRootRef) {
		return false
	}
	path := paths.Of(ref)
	isHidden, isKnown := s.ofRefs[path.MapKey()]
	if !isKnown {
		graph := s.form.linked.Rules
		rules := s.form.linked.Compiler.GetRulesDynamicWithOpts(path.Ref(), ast.RulesOptions{IncludeHiddenModules: true})
		rules = slices.DeleteFunc(rules, func(rule *ast.Rule) bool { return graph.Facts[rule] == nil })
		rules = append(rules, s.form.openRulesAt(path)...)
		isHidden = s.hides(path) || slices.ContainsFunc(s.form.readsOf(rules...), s.hides)
		s.ofRefs[path.MapKey()] = isHidden
	}
	return isHidden
}
