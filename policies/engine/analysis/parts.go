package analysis

import (
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
)

// MetadataUsed returns the parts of a system's metadata whose values matter to some compiled rules. In
//
//	metadata := data.metadata[id]
//	metadata.features.pci
//
// that is the one feature, though all of the metadata is read. It is a guess, good enough for a warning.
func (g *RuleGraph) MetadataUsed(rules ...*ast.Rule) []paths.Path {
	var used []paths.Path
	for rule := range g.from(rules...) {
		f := &partFinder{standsFor: map[ast.Var]paths.Path{}}
		f.visitor = ast.NewGenericVisitor(f.visit)
		for branch := rule; branch != nil; branch = branch.Else {
			f.visitor.Walk(branch.Body)
			f.visitor.Walk(branch.Head)
		}
		used = append(used, f.used...)
	}
	return paths.Distinct(used)
}

// partFinder reads one rule, in which the compiler has put each variable's value before its uses.
type partFinder struct {
	visitor   *ast.GenericVisitor
	standsFor map[ast.Var]paths.Path
	used      []paths.Path
}

func (f *partFinder) visit(node any) (skipChildren bool) {
	switch node := node.(type) {
	case *ast.Expr:
		return f.onlyHolds(node)
	case *ast.Term:
		path, isMetadata := f.pathOf(node)
		if isMetadata {
			f.used = append(f.used, path)
		}
		return isMetadata
	}
	return false
}

// onlyHolds recognises an expression that finds the features, or what they lie in, and does not yet look inside.
func (f *partFinder) onlyHolds(expr *ast.Expr) bool {
	if term, standsAlone := expr.Terms.(*ast.Term); standsAlone {
		path, isMetadata := f.pathOf(term)
		return isMetadata && isContainer(path)
	}
	operands := expr.Operands()
	switch {
	case expr.IsEquality() && len(operands) == 2:
		return f.bind(operands[0], operands[1], nil) || f.bind(operands[1], operands[0], nil)
	case len(operands) >= 3 && expr.Operator().Equal(ast.ObjectGet.Ref()):
		keys, isPath := policies.Items(operands[1].Value)
		if !isPath {
			keys = operands[1:2]
		}
		result := ast.Wildcard
		if len(operands) == 4 {
			result = operands[3]
		}
		return f.bind(result, operands[0], paths.Of(ast.DefaultRootRef.Concat(keys)))
	}
	return false
}

// bind notes that a variable stands for what some keys lead to in a term, if that is metadata.
func (f *partFinder) bind(variable, value *ast.Term, keys paths.Path) bool {
	name, isVariable := variable.Value.(ast.Var)
	path, isMetadata := f.pathOf(value)
	if !isVariable || !isMetadata {
		return false
	}
	path = path.Child(keys...)
	if isContainer(path) {
		f.standsFor[name] = path
	} else {
		f.used = append(f.used, path)
	}
	return true
}

func isContainer(path paths.Path) bool { return len(path) <= len(paths.Features(paths.AnyKey)) }

func (f *partFinder) pathOf(term *ast.Term) (path paths.Path, isMetadata bool) {
	switch value := term.Value.(type) {
	case ast.Var:
		path = f.standsFor[value]
	case ast.Ref:
		root, _ := value[0].Value.(ast.Var)
		if root == "data" || f.standsFor[root] != nil {
			path = f.standsFor[root].Child(paths.Of(value)...)
		}
	}
	return path, path.Within("metadata")
}
