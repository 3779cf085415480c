package steps

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/phrase"
)

// noteTexts keeps those that a line has written in it or in its variables, since any may name an exception.
func (t *teller) noteTexts(l *line) {
	const most = 64
	for _, visit := range l.visits {
		ast.WalkTerms(ast.Args(termsOf(visit.Expr)), func(term *ast.Term) (skipInside bool) {
			ref, isRef := term.Value.(ast.Ref)
			if isRef {
				term = ref[len(ref)-1]
			}
			text, isText := localValue(l.attempt.Values, term).(ast.String)
			if isText && len(t.texts) < most && !slices.Contains(t.texts, string(text)) && !t.isSecret(l.at(visit), term) {
				t.texts = append(t.texts, string(text))
			}
			return isRef
		})
	}
}

// shownValues returns what the references and variables of a line stood for.
func (t *teller) shownValues(l *line) (shown []Value) {
	const most = 8
	for _, visit := range l.visits {
		for _, term := range namedTerms(l.at(visit)) {
			name, term := t.shownAs(l.at(visit), term)
			isNew := !slices.ContainsFunc(shown, func(value Value) bool { return value.Name == name })
			if name == "" || !isNew || len(shown) == most || t.isSecret(l.at(visit), term) || isInLibrary(term) {
				continue
			}
			if values, isKnown := t.valuesOf(l.at(visit), term); isKnown {
				shown = append(shown, Value{Name: name, Value: asOne(values)})
			}
		}
	}
	return shown
}

// shownAs gives the xs of `some x in xs` for the reference that goes through it.
func (t *teller) shownAs(at compiledExpr, term *ast.Term) (name string, shown *ast.Term) {
	if ref, isRef := term.Value.(ast.Ref); isRef && term.Location == nil && len(ref) > 1 && at.written != nil && at.written.IsSome() {
		term = prefixOf(ref, len(ref)-1)
		if term != ref[0] {
			return t.spell(at.scope, ref[:len(ref)-1]), term
		}
	}
	return t.nameOf(at.scope, term), term
}

func prefixOf(ref ast.Ref, length int) *ast.Term {
	if length == 1 && !ast.RootDocumentNames.Contains(ref[0]) {
		return ref[0]
	}
	return ast.NewTerm(ref[:length])
}

// namedTerms returns the references and the variables of a spot. A variable that copies a reference comes before it, since its value is at hand.
func namedTerms(at compiledExpr) (terms []*ast.Term) {
	var visitor *ast.GenericVisitor
	visitor = ast.NewGenericVisitor(func(node any) (skipInside bool) {
		term, isTerm := node.(*ast.Term)
		if !isTerm {
			return false
		}
		switch value := term.Value.(type) {
		case ast.Var:
			if at.attempt.Values[value] != nil {
				terms = append(terms, term)
			}
		case ast.Ref:
			terms = append(terms, term)
			visitor.Walk(ast.Args(value[1:]))
			return true
		}
		return ast.IsComprehension(term.Value)
	})
	operands := termsOf(at.visit.Expr)
	if builtinOf(at.visit.Expr) == ast.InternalTemplateString {
		operands = operands[1:] // its parts are the compiler's sets, and not the values that were written
	}
	visitor.Walk(ast.Args(operands))
	return terms
}

// asOne makes a list of the values of a reference that goes through a collection.
func asOne(values []ast.Value) ast.Value {
	switch len(values) {
	case 0:
		return nil
	case 1:
		return phrase.Short(values[0])
	}
	return phrase.Short(ast.NewArray(asTerms(values)...))
}

func asTerms(values []ast.Value) []*ast.Term {
	terms := make([]*ast.Term, len(values))
	for i, value := range values {
		terms[i] = ast.NewTerm(value)
	}
	return terms
}
