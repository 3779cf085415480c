package engine

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
)

// facts are what some rules depend on, as far as their text shows. They err on
// the side of depending.
type facts struct {
	reads   []address // under data
	inputs  []address // under input
	targets []address // what their `with`s replace; the empty address for a function
	clock   bool
	random  bool
	// passesInput marks a transform that hands the whole request on. Whoever reads its value reads the input.
	passesInput bool
	lookups
}

// reference is one mention of something under data.
type reference struct {
	address
	place *ast.Location
	arity int // of a call; -1 for anything else
}

func (f *facts) add(other *facts) {
	f.reads, f.inputs = append(f.reads, other.reads...), append(f.inputs, other.inputs...)
	f.targets = append(f.targets, other.targets...)
	f.clock, f.random = f.clock || other.clock, f.random || other.random
	f.passesInput = f.passesInput || other.passesInput
	f.lookups = f.merged(other.lookups)
}

// varying are the documents that differ between requests, or between instants.
var varying = []address{
	{"context"}, parametersAddress, indexAddress, grantedAddress, withheldAddress, anyExceptions,
}

func (f *facts) usesRequest() bool { return len(f.inputs) > 0 || f.passesInput || f.clock || f.random }

func (f *facts) isConstant() bool { return !f.usesRequest() && !anyOverlap(f.reads, varying) }

var clockBuiltins = []string{
	ast.NowNanos.Name, ast.JWTDecodeVerify.Name,
	ast.CryptoX509ParseAndVerifyCertificates.Name, ast.CryptoX509ParseAndVerifyCertificatesWithOptions.Name,
}

// factFinder walks a rule whose references the compiler has just resolved.
type factFinder struct {
	facts
	references []reference
	visitor    *ast.GenericVisitor
	rule       *ast.Rule
}

func findFacts(rule *ast.Rule) (*facts, []reference) {
	f := &factFinder{rule: rule}
	f.visitor = ast.NewGenericVisitor(f.visit)
	for branch := rule; branch != nil; branch = branch.Else {
		f.walk(branch.Head.Ref()[1:]...)
		f.walk(branch.Head.Args...)
		f.walk(branch.Head.Key, passedThrough(branch))
		f.passesInput = f.passesInput || passedThrough(branch) != branch.Head.Value
		f.visitor.Walk(branch.Body)
	}
	return &f.facts, f.references
}

// passedThrough is a rule's value, less the input in the usual transform,
// object.union(input, …), which hands the request on without reading it.
func passedThrough(rule *ast.Rule) *ast.Term {
	value := rule.Head.Value
	if value == nil || !slices.Equal(ruleAddress(rule), transformAddress) {
		return value
	}
	call, ok := value.Value.(ast.Call)
	if ok && len(call) == 3 && call[0].String() == ast.ObjectUnion.Name && ast.InputRootRef.Equal(call[1].Value) {
		return call[2]
	}
	return value
}

func (f *factFinder) walk(terms ...*ast.Term) {
	for _, term := range terms {
		if term != nil {
			f.visitor.Walk(term)
		}
	}
}

func (f *factFinder) visit(node any) (skipChildren bool) {
	switch node := node.(type) {
	case *ast.With:
		f.with(node)
		return true
	case *ast.Expr:
		if terms, isCall := node.Terms.([]*ast.Term); isCall {
			f.call(terms)
			for _, with := range node.With {
				f.with(with)
			}
			return true
		}
	case *ast.Term:
		switch value := node.Value.(type) {
		case ast.Call:
			f.call(value)
			return true
		case ast.Ref:
			f.ref(value, node.Location, -1)
			return true
		case ast.Var:
			f.ref(ast.Ref{node}, node.Location, -1)
		}
	}
	return false
}

func (f *factFinder) with(with *ast.With) {
	f.walk(with.Value)
	target, _ := with.Target.Value.(ast.Ref)
	switch {
	case !overridesDocuments(with) || target.Equal(indexAddress.ref()):
	case target.HasPrefix(ast.DefaultRootRef):
		f.targets = append(f.targets, addressOf(target))
		f.references = append(f.references, reference{addressOf(target), with.Location, -1})
	default:
		f.targets = append(f.targets, address{})
	}
}

func (f *factFinder) call(terms []*ast.Term) {
	operator, _ := terms[0].Value.(ast.Ref)
	if len(operator) == 0 {
		f.walk(terms...)
		return
	}
	if len(terms) >= 4 && operator.Equal(ast.ObjectGet.Ref()) {
		object, _ := terms[1].Value.(ast.Ref)
		if _, isKey := terms[2].Value.(ast.String); isKey && object.HasPrefix(ast.InputRootRef) {
			f.ref(object.Append(terms[2]), terms[1].Location, -1)
			f.walk(terms[3:]...)
			return
		}
	}
	if len(terms) > 1 && isRequirementsFunction(operator) {
		f.inputs = append(f.inputs, f.requiredFields(terms[1])...)
	}
	f.ref(operator, terms[0].Location, len(terms)-1)
	f.walk(terms[1:]...)
}

func isRequirementsFunction(ref ast.Ref) bool {
	return ref.HasPrefix(address{"global", "systemtypes"}.ref()) && ref[len(ref)-1].Equal(ast.StringTerm("input_includes_requirements"))
}

// requiredFields returns the fields of the input that some filters name, or the whole input if that cannot be seen.
func (f *factFinder) requiredFields(filters *ast.Term) (fields []address) {
	var assigned []*ast.Term
	ast.WalkExprs(f.rule, func(expr *ast.Expr) bool {
		if name, value, ok := assignment(expr); ok && filters.Value.Compare(name) == 0 {
			assigned = append(assigned, value)
		}
		return false
	})
	if len(assigned) == 1 {
		filters = assigned[0]
	}
	object, isLiteral := filters.Value.(ast.Object)
	if !isLiteral {
		return []address{{}}
	}
	for _, key := range object.Keys() {
		name, isString := key.Value.(ast.String)
		if !isString {
			return []address{{}}
		}
		if name == "actions" || name == "subjects" || name == "resources" {
			name = name[:len(name)-1]
		}
		fields = append(fields, address{string(name)})
	}
	// Naming no field still depends on there being a request.
	return append(fields, address{"action"})
}

func (f *factFinder) ref(ref ast.Ref, place *ast.Location, arity int) {
	f.walk(ref[1:]...)
	root, isVar := ref[0].Value.(ast.Var)
	switch {
	case !isVar:
		f.walk(ref[0])
	case root == "data":
		f.reads = append(f.reads, addressOf(ref))
		f.references = append(f.references, reference{addressOf(ref), place, arity})
	case root == "input":
		f.inputs = append(f.inputs, addressOf(ref))
	case len(ref) > 1:
		name := string(root) + "." + strings.Join(addressOf(ref), ".")
		if slices.Contains(clockBuiltins, name) {
			f.clock = true
		} else if builtin := ast.BuiltinMap[name]; builtin != nil && builtin.Nondeterministic {
			f.random = true
		}
	}
}

// ruleGraph joins the facts of each rule to the compiler's knowledge of which
// rules use which.
type ruleGraph struct {
	uses     *ast.Graph
	facts    map[*ast.Rule]*facts
	constant map[*ast.Rule]bool
	lookups  map[*ast.Rule]lookups
}

func (g *ruleGraph) dependencies(rule *ast.Rule) (used []*ast.Rule) {
	for branch := rule; branch != nil; branch = branch.Else {
		for node := range g.uses.Dependencies(branch) {
			// An else branch has no facts of its own: they are with its first rule.
			if other := node.(*ast.Rule); g.facts[other] != nil {
				used = append(used, other)
			}
		}
	}
	return used
}

// reach returns the facts of the rules and of all that they use.
func (g *ruleGraph) reach(rules []*ast.Rule) facts {
	var all facts
	seen := map[*ast.Rule]bool{}
	for pending := slices.Clone(rules); len(pending) > 0; {
		rule := pending[len(pending)-1]
		if pending = pending[:len(pending)-1]; !seen[rule] {
			seen[rule] = true
			all.add(g.facts[rule])
			pending = append(pending, g.dependencies(rule)...)
		}
	}
	all.reads, all.inputs, all.targets = distinct(all.reads), distinct(all.inputs), distinct(all.targets)
	return all
}

// isConstant reports whether a rule has one value for every request.
func (g *ruleGraph) isConstant(rule *ast.Rule) bool {
	constant, known := g.constant[rule]
	if !known {
		constant = g.facts[rule].isConstant() &&
			!slices.ContainsFunc(g.dependencies(rule), func(used *ast.Rule) bool { return !g.isConstant(used) })
		g.constant[rule] = constant
	}
	return constant
}

func (g *ruleGraph) lookupsOf(rule *ast.Rule) lookups {
	all, known := g.lookups[rule]
	if !known {
		all = g.facts[rule].lookups
		for _, used := range g.dependencies(rule) {
			all = all.merged(g.lookupsOf(used))
		}
		g.lookups[rule] = all
	}
	return all
}
