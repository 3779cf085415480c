package engine

import (
	"context"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/link"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// LabelsFromRego evaluates a system's labels modules. The labels are nil if the
// modules define none. They see nothing but each other, so that labels change
// only when someone means them to.
func (g *Graph) LabelsFromRego(ctx context.Context, owner *policies.Owner) (policies.Labels, []*policies.Error) {
	var modules []*source.Module
	for _, file := range policies.ModulesIn(owner.Metadata, policies.LabelsFolder) {
		if file.IsTest() {
			continue
		}
		module, errs := g.parser().ParseMetadata(owner, file)
		if errs != nil {
			return nil, errs
		}
		modules = append(modules, module)
	}
	linked := link.Linker{Timeout: g.compileTimeout()}.Compile(ctx, modules)
	if len(linked.Errs) > 0 {
		return nil, linked.Errs
	}
	labels, err := g.evaluateLabels(ctx, linked, paths.Path{"metadata", owner.ID, policies.LabelsFolder})
	if err != nil {
		return nil, []*policies.Error{err}
	}
	return labels, nil
}

func (g *Graph) evaluateLabels(ctx context.Context, linked *link.Result, pkg paths.Path) (policies.Labels, *policies.Error) {
	rules := linked.RulesOf(pkg.Child("labels"))
	if len(rules) == 0 {
		return nil, nil
	}
	place := rules[0].Location
	needs := linked.Rules.OfValues().Needs(rules...)
	isOutside := func(read paths.Path) bool { return !read.Within(pkg...) }
	if needs.UsesRequest() || slices.ContainsFunc(needs.Reads, isOutside) {
		return nil, source.Errorf(place, "labels may not depend on the input, the clock, or anything outside their own package")
	}
	e := g.newEvaluatorWithin(ctx, g.limits.Evaluation)
	defer e.Close()
	scope := eval.Scope{Compiler: linked.Compiler, Data: policies.EmptyDocument}
	value, problem := e.Value(scope, eval.NewQuery(pkg.Child("labels"), source.Locate(place)))
	switch {
	case problem != nil:
		return nil, policies.Errorf(policies.InvalidRego, "%s", problem.Message).At(problem.Location)
	case value == nil:
		return nil, source.Errorf(place, "labels is undefined")
	}
	return readLabels(value.Value, place)
}

func readLabels(value ast.Value, place *ast.Location) (policies.Labels, *policies.Error) {
	object, isObject := value.(ast.Object)
	if !isObject {
		return nil, source.Errorf(place, "labels must be an object, not %s", policies.TypeWithArticle(value))
	}
	labels := policies.Labels{}
	for _, key := range object.Keys() {
		name, keyIsString := key.Value.(ast.String)
		text, valueIsString := object.Get(key).Value.(ast.String)
		if !keyIsString || !valueIsString {
			return nil, source.Errorf(place, "the label %s must be a string with a string value: put it in quotes", key)
		}
		label := policies.Label{Key: string(name), Value: string(text)}
		if err := label.Check(); err != nil {
			return nil, source.Errorf(place, "%s", err.Message)
		}
		labels[label.Key] = label.Value
	}
	return labels, nil
}
