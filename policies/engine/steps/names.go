package steps

import (
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/sandbox"
	"overrule/policies/engine/source"
	"overrule/policies/phrase"
)

// nameOf returns a compiled term as it was written, or "" for a constant and for what has no name.
func (t *teller) nameOf(s *scope, term *ast.Term) string {
	switch value := term.Value.(type) {
	case ast.Var:
		return t.nameOfVariable(s, value)
	case ast.Ref:
		if term.Location != nil {
			return brief(textAt(term.Location))
		}
		return t.spell(s, value)
	}
	if ast.IsConstant(term.Value) {
		return ""
	}
	return brief(textAt(term.Location))
}

// nameOfVariable names one that the compiler made up after the term that it stands for.
func (t *teller) nameOfVariable(s *scope, variable ast.Var) string {
	if name := t.Form.nameOfVariable(variable); name != "" {
		return name
	}
	defined, isFound := s.definition(variable)
	if !isFound {
		return ""
	}
	if from := copiedFrom(defined.visit.Expr, variable); from != nil {
		return t.nameOf(defined.scope, from)
	}
	if expr := defined.visit.Expr; expr.IsCall() && !expr.IsEquality() {
		return brief(textAt(expr.Location))
	}
	return ""
}

// copiedFrom returns the term whose value an expression gives to a variable as it is, or nil.
func copiedFrom(expr *ast.Expr, variable ast.Var) *ast.Term {
	if len(expr.Operands()) != 2 || (!expr.IsEquality() && !sandbox.IsCopy(expr)) {
		return nil
	}
	for i, operand := range expr.Operands() {
		if other := expr.Operand(1 - i); operand.Value.Compare(variable) == 0 && other.Value.Compare(variable) != 0 {
			return other
		}
	}
	return nil
}

// spell writes a reference that is written nowhere, such as the start of one that is.
func (t *teller) spell(s *scope, ref ast.Ref) string {
	head, keys := t.headOf(s, ref)
	var text strings.Builder
	text.WriteString(head)
	for _, key := range keys {
		name, isText := key.Value.(ast.String)
		switch {
		case isText && ast.IsVarCompatibleString(string(name)):
			text.WriteString("." + string(name))
		case ast.IsConstant(key.Value):
			text.WriteString("[" + phrase.Value(key.Value) + "]")
		case t.nameOf(s, key) == "":
			text.WriteString("[_]")
		default:
			text.WriteString("[" + t.nameOf(s, key) + "]")
		}
	}
	return brief(text.String())
}

// headOf returns the shortest name that a module has for the start of a reference, and the keys that follow.
func (t *teller) headOf(s *scope, ref ast.Ref) (name string, keys ast.Ref) {
	if !ast.RootDocumentNames.Contains(ref[0]) {
		name = t.nameOf(s, ref[0])
		if name == "" {
			name = "the value"
		}
		return name, ref[1:]
	}
	name, keys = ref[0].String(), ref[1:]
	module := t.Form.written[s.rule].Module
	if pkg := s.rule.Module.Package.Path; len(ref) > len(pkg) && ref.HasPrefix(pkg) && t.Form.compiler.RuleTree.Find(ref[:len(pkg)+1]) != nil {
		if rule, isText := ref[len(pkg)].Value.(ast.String); isText {
			name, keys = string(rule), ref[len(pkg)+1:]
		}
	}
	for _, imported := range module.Imports {
		if path := source.AsRef(imported.Path); ref.HasPrefix(path) && len(ref)-len(path) < len(keys) {
			name, keys = string(imported.Name()), ref[len(path):]
		}
	}
	return name, keys
}

// loopOf writes an `every` without its body.
func (t *teller) loopOf(at compiledExpr, every *ast.Every) string {
	if at.written != nil {
		if written, isEvery := at.written.Terms.(*ast.Every); isEvery {
			return brief("every " + written.Value.String() + " in " + textAt(written.Domain.Location))
		}
	}
	return "every item in " + t.nameOf(at.scope, every.Domain)
}
