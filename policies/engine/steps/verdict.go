package steps

import (
	"cmp"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/phrase"
)

// whyVerdictIsFalse is for a rule that held and gave, say, {"allowed": ok}. It returns "" unless such a value was false.
func (t *teller) whyVerdictIsFalse(s *scope) string {
	for _, key := range verdictKeys {
		at, verdict := t.verdictThatIs(s, key, false)
		if verdict == nil {
			continue
		}
		if why := cmp.Or(t.originOf(at, verdict, wantTrue).deeper, t.valueInWords(at, verdict)); why != "" {
			return "its " + phrase.Value(key.Value) + " is false: " + why
		}
	}
	return ""
}

// trueVerdicts are the facts of a rule that has no condition but the value in, say, {"allowed": input.ok}.
func (t *teller) trueVerdicts(s *scope) (facts []string) {
	for _, key := range verdictKeys {
		if at, verdict := t.verdictThatIs(s, key, true); verdict != nil {
			facts = append(facts, t.valueInWords(at, verdict))
		}
	}
	return slices.DeleteFunc(facts, func(fact string) bool { return fact == "" })
}

// valueInWords says what value a term has. It returns "" for a constant.
func (t *teller) valueInWords(at compiledExpr, term *ast.Term) string {
	return describe(t.operandsOf(at, []*ast.Term{term}), false)
}

var verdictKeys = []*ast.Term{policies.AllowedKey, policies.DeniedKey}

// verdictThatIs returns the term at a key of the decision that a rule gave, or nil unless it may be shown to have some value.
func (t *teller) verdictThatIs(s *scope, key *ast.Term, value ast.Boolean) (at compiledExpr, verdict *ast.Term) {
	if len(s.lines) == 0 {
		return at, nil
	}
	at, term := s.head(), s.rule.Head.Key
	for range deepest {
		variable, isVariable := termValue(term).(ast.Var)
		defined, isFound := at.definition(variable)
		if !isVariable || !isFound || defined.visit == at.visit {
			break
		}
		at, term = defined, copiedFrom(defined.visit.Expr, variable)
	}
	if decision, isObject := termValue(term).(ast.Object); isObject {
		verdict = decision.Get(key)
	}
	if verdict == nil || t.isSecret(at, verdict) || t.valueOf(at, verdict) != value {
		return at, nil
	}
	return at, verdict
}

func termValue(term *ast.Term) ast.Value {
	if term == nil {
		return nil
	}
	return term.Value
}
