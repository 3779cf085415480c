package optimize

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/link"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/sandbox"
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
	if isDeferred && !varies && isFeature(path) && !path.OverlapsAny(rarelyRead) {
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

// Deferred returns the features that are the same for every request, but that need the built-in library's data to be worked out.
func (r *ConstantRules) Deferred() []paths.Path { return r.deferred }

// Documents returns the path of every rule of the system, constant or not, apart from its functions.
func (r *ConstantRules) Documents() []paths.Path {
	documents := slices.Clone(r.varying)
	for _, query := range r.queries {
		documents = append(documents, query.Path)
	}
	return documents
}

// ConstantValues is what the constants come to with one version of a system's data.
type ConstantValues struct {
	rules  *ConstantRules
	values []ast.Value // of each query; nil where it is undefined or failed

	// Failures are the constants that failed. They are left to fail each request that reads them.
	Failures []ConstantFailure
	// Loose are the constants whose values must not stand in for their rules.
	Loose []paths.Path
	// HideErrors is true if a built-in failed in any, which an explanation should show.
	HideErrors bool
}

// ConstantFailure is why one constant has no value.
type ConstantFailure struct {
	Path    paths.Path
	Problem *policies.Problem
}

const maxConstantBytes = 8 * sandbox.MaxValueBytes

// IsEmpty reports whether there are no constants.
func (r *ConstantRules) IsEmpty() bool { return len(r.queries) == 0 }

// None is what rules that are IsEmpty come to.
func (r *ConstantRules) None() *ConstantValues { return &ConstantValues{rules: r} }

// Evaluators start the deadlines of the constants. The features go first and have their
// own, since selectors read them: no slow rule of the system's owner may use up their time.
type Evaluators struct{ ForFeatures, ForTheRest func() *eval.Evaluator }

func isFeature(path paths.Path) bool {
	return path.Within("metadata") || path.Within(paths.Declared...)
}

// Evaluate works the constants out.
func (r *ConstantRules) Evaluate(evaluators Evaluators, compiler *ast.Compiler, data *policies.Document) *ConstantValues {
	constants := &ConstantValues{rules: r, values: make([]ast.Value, len(r.queries))}
	var builtinErrors []topdown.Error
	scope := eval.Scope{Compiler: compiler, Data: data, Cache: topdown.NewVirtualCache(), BuiltinErrors: &builtinErrors}
	constants.evaluate(evaluators.ForFeatures(), &scope, isFeature)
	constants.evaluate(evaluators.ForTheRest(), &scope, func(path paths.Path) bool { return !isFeature(path) })
	slices.SortFunc(constants.Failures, func(a, b ConstantFailure) int { return slices.Compare(a.Path, b.Path) })
	constants.HideErrors = len(builtinErrors) > 0
	return constants
}

// evaluate works out some of the constants, and closes the evaluator.
func (c *ConstantValues) evaluate(e *eval.Evaluator, scope *eval.Scope, isAmong func(paths.Path) bool) {
	defer e.Close()
	isLoose := hasLooseKeys(eval.Data{Own: scope.Data, Shared: e.Settings.Shared}, c.rules.keysLookIn)
	if isLoose {
		c.Loose = c.rules.passingKeys
	}
	for i, query := range c.rules.queries {
		if !isAmong(query.Path) {
			continue
		}
		value, problem := e.Value(*scope, query)
		if value != nil && policies.SizeUpTo(value.Value, maxConstantBytes) > maxConstantBytes {
			problem = policies.Problemf(eval.EvaluationErrorCode, query.Place, "it is larger than %s", policies.Bytes(maxConstantBytes))
		}
		if problem != nil {
			c.Failures = append(c.Failures, ConstantFailure{query.Path, problem})
		} else if value != nil {
			c.values[i] = value.Value
		}
		// OPA caches a rule's first value before it finds the one that conflicts
		// with it, and the keys of a value in its cache are never loose.
		if problem != nil || isLoose {
			scope.Cache = topdown.NewVirtualCache()
		}
	}
}

// RanOutOfTime reports whether any failed for want of time, and so may not fail again.
func (c *ConstantValues) RanOutOfTime() bool {
	return slices.ContainsFunc(c.Failures, func(failure ConstantFailure) bool { return failure.Problem.Code == eval.TimeoutCode })
}

// Live returns the documents that are left to be evaluated for each request.
func (c *ConstantValues) Live() []paths.Path {
	live := slices.Clone(c.rules.varying)
	for _, failure := range c.Failures {
		live = append(live, failure.Path)
	}
	return live
}

// Known returns, sorted, the documents that are not Live.
func (c *ConstantValues) Known() (known []paths.Path) {
	failures := c.Failures
	for _, query := range c.rules.queries {
		if len(failures) > 0 && slices.Equal(failures[0].Path, query.Path) {
			failures = failures[1:]
		} else {
			known = append(known, query.Path)
		}
	}
	return known
}

// Fold returns a system's data with the constants' values in their places.
func (c *ConstantValues) Fold(data *policies.Document) *policies.Document {
	for _, path := range c.rules.packages {
		// The packages of rules that are never constant need no place.
		if data.At(path...) == nil && !path.OverlapsAny(c.rules.varying) {
			data = data.With(path, policies.EmptyDocument)
		}
	}
	for i, query := range c.rules.queries {
		data = data.Put(c.values[i], query.Path...)
	}
	return data
}

// NewConstantCache returns a cache for one query. It starts with the values that
// a folded document has at some sorted paths, and keeps them under any `with`.
func NewConstantCache(known []paths.Path, folded *policies.Document) topdown.VirtualCache {
	return &constantCache{VirtualCache: topdown.NewVirtualCache(), known: known, folded: folded}
}

type constantCache struct {
	topdown.VirtualCache
	known  []paths.Path
	folded *policies.Document
}

func (c *constantCache) Get(ref ast.Ref) (value *ast.Term, isUndefined bool) {
	_, isKnown := slices.BinarySearchFunc(c.known, ref[1:], compareWithKeys)
	if !isKnown || !ref.HasPrefix(ast.DefaultRootRef) {
		return c.VirtualCache.Get(ref)
	}
	if found := c.folded.Find(ref[1:]); found != nil {
		return ast.NewTerm(found), false
	}
	return nil, true
}

// compareWithKeys returns 0 if the keys start with the path. They go on from it
// where one constant is several rules, as in levels[1] := "low" and levels[2] := "high".
func compareWithKeys(path paths.Path, keys ast.Ref) int {
	for i := range path {
		if i == len(keys) {
			return 1
		}
		key, isString := keys[i].Value.(ast.String)
		if !isString || path[i] < string(key) {
			return -1
		}
		if path[i] > string(key) {
			return 1
		}
	}
	return 0
}
