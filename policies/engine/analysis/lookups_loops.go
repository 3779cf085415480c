package analysis

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/source"
)

// A rule may go through the exceptions to find one:
//
//	some name in exceptions
//	name == "audit"
//
// Or it may go through some names, or take them as a set:
//
//	some name in ["audit", "all"]; exceptions[name]
//	exceptions & {"audit", "all"}

// readLoops records the names that each exception in turn is compared with.
func (f *lookupFinder) readLoops() {
	loopVariables := f.variablesOverExceptions()
	isLoopVariable := func(term *ast.Term) bool {
		keys, isBelow := f.names.keysBelowExceptions(term)
		if isBelow && len(keys) == 1 {
			term = keys[0]
		}
		variable, _ := f.names.expand(term).Value.(ast.Var)
		return loopVariables.Contains(variable)
	}
	ast.WalkExprs(f.rule, func(expr *ast.Expr) (skipInside bool) {
		if domain := domainOf(expr); domain != nil && slices.ContainsFunc(source.LoopVariables(expr), isLoopVariable) {
			f.recordItems(domain)
		}
		operands := expr.Operands()
		if len(operands) != 2 {
			return false
		}
		f.readSets(expr.Terms.([]*ast.Term))
		switch operator := expr.Operator().String(); {
		case operator == ast.Member.Name && isLoopVariable(operands[0]):
			f.recordItems(operands[1])
		case !slices.Contains(comparisons, operator):
		case isLoopVariable(operands[0]):
			f.record(operands[1])
		case isLoopVariable(operands[1]):
			f.record(operands[0])
		}
		return false
	})
	ast.WalkTerms(f.rule, func(term *ast.Term) (skipInside bool) {
		if call, isCall := term.Value.(ast.Call); isCall {
			f.readSets(call)
		}
		return false
	})
}

var operationsOnSets = []string{ast.And.Name, ast.Minus.Name, ast.ObjectSubset.Name}

func (f *lookupFinder) readSets(call []*ast.Term) {
	switch {
	case len(call) != 3 || !slices.Contains(operationsOnSets, call[0].String()):
	case f.names.isExceptions(call[1]):
		f.recordItems(call[2])
	case f.names.isExceptions(call[2]):
		f.recordItems(call[1])
	}
}

func (f *lookupFinder) recordItems(collection *ast.Term) {
	items, _ := policies.Items(f.names.expand(collection).Value)
	for _, item := range items {
		f.record(item)
	}
}

var comparisons = []string{ast.Equal.Name, ast.Equality.Name, ast.NotEqual.Name}

func (f *lookupFinder) variablesOverExceptions() ast.VarSet {
	loopVariables := ast.NewVarSet()
	ast.WalkExprs(f.rule, func(expr *ast.Expr) (skipInside bool) {
		if domain := domainOf(expr); domain != nil && f.names.isExceptions(domain) {
			loopVariables.Update(source.LoopVariables(expr).Vars())
		}
		if operands := expr.Operands(); len(operands) == 2 && expr.Operator().Equal(ast.Member.Ref()) && f.names.isExceptions(operands[1]) {
			if variable, isVariable := operands[0].Value.(ast.Var); isVariable {
				loopVariables.Add(variable)
			}
		}
		return false
	})
	ast.WalkTerms(f.rule, func(term *ast.Term) (skipInside bool) {
		if keys, isBelow := f.names.keysBelowExceptions(term); isBelow && len(keys) > 0 {
			if variable, isVariable := keys[0].Value.(ast.Var); isVariable {
				loopVariables.Add(variable)
			}
		}
		return false
	})
	return loopVariables.Diff(f.rule.Head.Args.Vars())
}

// domainOf returns what a `some … in` or an `every` goes through, or nil.
func domainOf(expr *ast.Expr) *ast.Term {
	switch terms := expr.Terms.(type) {
	case *ast.Every:
		return terms.Domain
	case *ast.SomeDecl:
		if membership, isCall := terms.Symbols[0].Value.(ast.Call); isCall {
			return membership[len(membership)-1]
		}
	}
	return nil
}
