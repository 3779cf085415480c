// Package source turns the text that users save into modules that are ready to
// compile. It settles each file's Rego version and package, keeps owners to
// their own packages, and refuses what is too deep or reaches out of the sandbox.
package source

import (
	"cmp"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
)

// Module is one parsed Rego file. It is never modified once it is shared.
type Module struct {
	// Name is unique within a compilation. A module that is made from another is
	// named after it, as in "libraries/acme/a.rego/global".
	Name   string
	Syntax *ast.Module
	Text   string // what Syntax was parsed from; "" once it has been rewritten
	// FormerText is what Text was, in a module that has been rewritten.
	FormerText string
}

// Package returns the path of the module's package.
func (m *Module) Package() paths.Path { return paths.Of(m.Syntax.Package.Path) }

// HasRuleAt reports whether any of the module's rules or functions lies at, above or below a path.
func (m *Module) HasRuleAt(path paths.Path) bool {
	return slices.ContainsFunc(m.Syntax.Rules, func(rule *ast.Rule) bool { return paths.OfRule(rule).Overlaps(path) })
}

// Copy returns a module that may be modified.
func (m *Module) Copy() *Module {
	return &Module{Name: m.Name, Syntax: m.Syntax.Copy(), FormerText: cmp.Or(m.Text, m.FormerText)}
}

// File is a module as text, which stock OPA can read.
type File struct {
	Path    string
	Source  string
	Version ast.RegoVersion
}

// stockCapabilities are those with which OPA reads a bundle's file. Its v0 lacks the newer syntax.
var stockCapabilities = map[ast.RegoVersion]*ast.Capabilities{
	ast.RegoV0: ast.CapabilitiesForThisVersion(ast.CapabilitiesRegoVersion(ast.RegoV0)),
	ast.RegoV1: ast.CapabilitiesForThisVersion(ast.CapabilitiesRegoVersion(ast.RegoV1)),
}

// Parse reads the file as stock OPA does, with none of this package's leniency.
func (f File) Parse() (*Module, error) {
	options := ast.ParserOptions{RegoVersion: f.Version, ProcessAnnotation: true, Capabilities: stockCapabilities[f.Version]}
	syntax, err := ast.ParseModuleWithOpts(f.Path, f.Source, options)
	if err != nil {
		return nil, err
	}
	return &Module{Name: f.Path, Syntax: syntax, Text: f.Source}, nil
}

// ParseFiles parses each of some files.
func ParseFiles(files []File) ([]*Module, error) {
	var modules []*Module
	for _, file := range files {
		module, err := file.Parse()
		if err != nil {
			return nil, err
		}
		modules = append(modules, module)
	}
	return modules, nil
}

// PackageLine spells the first line of a module.
func PackageLine(pkg paths.Path) string {
	var line strings.Builder
	line.WriteString("package " + pkg[0])
	for _, key := range pkg[1:] {
		line.WriteString("[" + Quote(key) + "]")
	}
	return line.String() + "\n"
}

// Quote spells a text as a Rego string.
func Quote(text string) string { return string(policies.AppendString(nil, text)) }

// RuleName returns the first part of a rule's head: "users" for users.bob := 1.
func RuleName(rule *ast.Rule) string { return rule.Head.Ref()[0].String() }

// IsDecisionSet reports whether rules of this name add decisions.
func IsDecisionSet(name string) bool { return name == "enforce" || name == "monitor" }

// Assignment reads an expression of the form `name := value` or `name = value`.
func Assignment(expr *ast.Expr) (name ast.Var, value *ast.Term, ok bool) {
	assigns := expr.IsAssignment() || expr.IsEquality()
	if !assigns || expr.Negated || len(expr.Operands()) != 2 {
		return "", nil, false
	}
	name, ok = expr.Operand(0).Value.(ast.Var)
	return name, expr.Operand(1), ok
}

// LoopVariables returns what a `some` or an `every` declares.
func LoopVariables(expr *ast.Expr) (declared ast.Args) {
	switch terms := expr.Terms.(type) {
	case *ast.Every:
		declared = ast.Args{terms.Value}
		if terms.Key != nil {
			declared = append(declared, terms.Key)
		}
	case *ast.SomeDecl:
		for _, symbol := range terms.Symbols {
			if membership, isCall := symbol.Value.(ast.Call); isCall {
				declared = append(declared, membership[1:len(membership)-1]...)
			} else {
				declared = append(declared, symbol)
			}
		}
	}
	return declared
}

// AsRef returns a term as a reference, of one part if it is not a reference itself.
func AsRef(term *ast.Term) ast.Ref {
	if ref, ok := term.Value.(ast.Ref); ok {
		return ref
	}
	return ast.Ref{term}
}

// Words returns the names and strings in some modules, outside the rules that skip picks.
func Words(modules []*Module, skip func(*ast.Rule) bool) map[string]bool {
	words := map[string]bool{}
	visitor := ast.NewGenericVisitor(func(node any) bool {
		switch node := node.(type) {
		case *ast.Rule:
			return skip != nil && skip(node)
		case ast.Var:
			words[string(node)] = true
		case ast.String:
			words[string(node)] = true
		}
		return false
	})
	for _, module := range modules {
		module.Walk(visitor)
	}
	return words
}

// Walk visits all of a module. OPA's own walk leaves out the keys in a head such as a[x][y].
func (m *Module) Walk(visitor *ast.GenericVisitor) {
	visitor.Walk(m.Syntax)
	for _, rule := range m.Syntax.Rules {
		visitor.Walk(rule.Head.Ref()[1:])
	}
}
