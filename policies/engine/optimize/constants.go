package optimize

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/analysis"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/link"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// Constants. A system's rule that does not depend on the request is evaluated
// when the system is saved. Given
//
//	users[user.id] := user if some user in data.hr.people
//
// each request starts as if OPA had already worked out
//
//	users := {"ana": {…}, "bo": {…}}
//
// The rule stays where it is, and its value goes into the cache in which OPA keeps
// the values of rules. So it is still a rule in every way that OPA tells from data.
//
// The two are equal if the rule, and all that it uses, reads no input, clock,
// random number or exception; if it did not fail; if no `with` replaces anything
// that it reads; and if its keys are not loose, which loosekeys.go explains. What
// it uses may read the parts of the input that a `with` replaces, which are not the request's.

// ConstantRules is what a system's Rego alone says about its constants.
type ConstantRules struct {
	queries  []*eval.Query // the documents that look constant, sorted by path
	varying  []paths.Path  // the other documents
	deferred []paths.Path  // those of them that are features, and the same for every request
	packages []paths.Path  // what those lie in, which is an object even if none of them is defined
	reads    []paths.Path  // the constants themselves, and all that they read

	passingKeys []paths.Path // the constants that pass their keys on to data
	keysLookIn  []paths.Path // the stored collections that any rule passes its keys to
}

// rarelyRead is what stacks have no usual reason to read, so its values are not worth keeping.
var rarelyRead = []paths.Path{{"policy"}, {"transform"}, {"system"}, {"metadata", paths.AnyKey, "notifications"}}

// FindConstants sorts a system's documents into those that are constant and those that are not.
func FindConstants(system *link.Result) *ConstantRules {
	finder := constantFinder{timing: system.Rules.Timing(), keyPassing: findKeyPassing(system)}
	if data := system.Compiler.RuleTree.Find(ast.DefaultRootRef); data != nil {
		for _, key := range data.Sorted {
			if link.IsSystemRoot(key) {
				finder.visit(paths.Path{string(key.(ast.String))}, data.Child(key))
			}
		}
	}
	if declared := system.Compiler.RuleTree.Find(paths.Declared.Ref()); declared != nil {
		finder.visit(paths.Declared, declared)
	}
	found := new(finder.found)
	found.keysLookIn = finder.keyPassing.stored
	slices.SortFunc(found.queries, func(a, b *eval.Query) int { return slices.Compare(a.Path, b.Path) })
	found.reads = system.Rules.Needs(finder.constant...).Reads
	for _, query := range found.queries {
		found.reads = append(found.reads, query.Path)
	}
	return found
}

type constantFinder struct {
	timing     analysis.Timing
	keyPassing keyPassing
	found      ConstantRules
	constant   []*ast.Rule
}

func (f *constantFinder) visit(path paths.Path, node *ast.TreeNode) {
	if len(node.Values) == 0 && !slices.ContainsFunc(node.Sorted, isNotString) {
		f.found.packages = append(f.found.packages, path)
		for _, key := range node.Sorted {
			f.visit(path.Child(string(key.(ast.String))), node.Child(key))
		}
		return
	}
	rules := analysis.RulesWithin(node)
	if len(node.Values) > 0 && len(rules[0].Head.Args) > 0 {
		return // a function is no document
	}
	// Tests are left until they are run. A selector may read any feature, whatever its name.
	isTest := !path.Within("metadata") && slices.ContainsFunc(rules, source.LooksLikeTest)
	varies := slices.ContainsFunc(rules, func(rule *ast.Rule) bool { return f.timing.Varying[rule] })
	isDeferred := slices.ContainsFunc(rules, func(rule *ast.Rule) bool { return f.timing.Deferred[rule] })
	if isDeferred && !varies && path.IsMetadata() && !path.OverlapsAny(rarelyRead) {
		f.found.deferred = append(f.found.deferred, path)
	}
	if varies || isDeferred || isTest || path.OverlapsAny(rarelyRead) {
		f.found.varying = append(f.found.varying, path)
		return
	}
	f.found.queries = append(f.found.queries, eval.NewQuery(path, source.Locate(rules[0].Location)))
	f.constant = append(f.constant, rules...)
	if slices.ContainsFunc(rules, func(rule *ast.Rule) bool { return f.keyPassing.rules[rule] }) {
		f.found.passingKeys = append(f.found.passingKeys, path)
	}
}

func isNotString(key ast.Value) bool {
	_, isString := key.(ast.String)
	return !isString
}

// Reads returns the constants' paths, and all that their values depend on.
func (r *ConstantRules) Reads() []paths.Path { return r.reads }

// Deferred returns the features that are the same for every request, but that cannot be worked out when the system is saved,
// such as those that need the built-in library's data.
func (r *ConstantRules) Deferred() []paths.Path { return r.deferred }

// Documents returns the path of every rule of the system, constant or not, apart from its functions.
func (r *ConstantRules) Documents() []paths.Path {
	documents := slices.Clone(r.varying)
	for _, query := range r.queries {
		documents = append(documents, query.Path)
	}
	return documents
}

// IsEmpty reports whether there are no constants.
func (r *ConstantRules) IsEmpty() bool { return len(r.queries) == 0 }
