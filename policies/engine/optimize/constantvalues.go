package optimize

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/sandbox"
)

// ConstantValues is what the constants come to with one version of a system's data.
type ConstantValues struct {
	rules  *ConstantRules
	values []ast.Value // of each query; nil where it is undefined or failed

	// Failures are the constants that failed. They are left to fail each request that reads them.
	Failures []ConstantFailure
	// Loose are the constants whose values must not stand in for their rules.
	Loose []paths.Path
	// HadBuiltinErrors is true if a built-in failed in any, which an explanation should show.
	HadBuiltinErrors bool
}

// ConstantFailure is why one constant has no value.
type ConstantFailure struct {
	Path    paths.Path
	Problem *policies.Problem
}

const maxConstantBytes = 8 * sandbox.MaxValueBytes

// NoValues is Evaluate for a system that has no constants.
func (r *ConstantRules) NoValues() *ConstantValues { return &ConstantValues{rules: r} }

// Evaluators start the deadlines of the constants. The features go first and have their
// own, since selectors read them: no slow rule of the system's owner may use up their time.
type Evaluators struct{ ForFeatures, ForTheRest func() *eval.Evaluator }

// Evaluate works the constants out.
func (r *ConstantRules) Evaluate(evaluators Evaluators, compiler *ast.Compiler, data *policies.Document) *ConstantValues {
	constants := &ConstantValues{rules: r, values: make([]ast.Value, len(r.queries))}
	var builtinErrors []topdown.Error
	scope := eval.Scope{Compiler: compiler, Data: data, Cache: topdown.NewVirtualCache(), BuiltinErrors: &builtinErrors}
	constants.evaluate(evaluators.ForFeatures(), &scope, paths.Path.IsMetadata)
	constants.evaluate(evaluators.ForTheRest(), &scope, func(path paths.Path) bool { return !path.IsMetadata() })
	slices.SortFunc(constants.Failures, func(a, b ConstantFailure) int { return slices.Compare(a.Path, b.Path) })
	constants.HadBuiltinErrors = len(builtinErrors) > 0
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
