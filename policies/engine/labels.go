package engine

import (
	"context"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// LabelsFromRego evaluates a system's labels modules. The labels are nil if the
// modules define none. They see nothing but each other, so that labels change
// only when someone means them to.
func (g *Graph) LabelsFromRego(ctx context.Context, owner *policies.Owner) (policies.Labels, []*policies.Error) {
	var modules []*module
	for _, source := range policies.ModulesIn(owner.Metadata, policies.LabelsFolder) {
		if source.IsTest() {
			continue
		}
		parsed, errs := parseMetadata(owner, source, g.limits.Nesting)
		if errs != nil {
			return nil, errs
		}
		modules = append(modules, parsed)
	}
	l := (&linker{ctx: ctx}).compile(modules)
	if len(l.errs) > 0 {
		return nil, l.errs
	}
	pkg := address{"metadata", owner.ID, policies.LabelsFolder}
	q := newQuery(pkg.child("labels"))
	rules := l.rulesAt(q.address)
	if len(rules) == 0 {
		return nil, nil
	}
	q.place = locate(rules[0].Location)
	refuse := func(format string, args ...any) (policies.Labels, []*policies.Error) {
		return nil, []*policies.Error{regoError(rules[0].Location, format, args...)}
	}
	if needs := l.rules.reach(rules); needs.usesRequest() || slices.ContainsFunc(needs.reads, func(a address) bool { return !a.within(pkg...) }) {
		return refuse("labels may not depend on the input, the clock, or anything outside their own package")
	}
	e := g.newEvaluation(ctx, time.Now())
	defer e.end()
	value, problem := e.value(scope{compiler: l.compiler, data: policies.EmptyDocument}, q)
	if problem != nil {
		return nil, []*policies.Error{policies.Errorf(policies.InvalidRego, "%s", problem.Message).At(problem.Location)}
	}
	if value == nil {
		return refuse("labels is undefined")
	}
	object, ok := value.Value.(ast.Object)
	if !ok {
		return refuse("labels must be an object, not %s", withArticle(value.Value))
	}
	labels := policies.Labels{}
	for _, key := range object.Keys() {
		name, keyIsString := key.Value.(ast.String)
		text, isString := object.Get(key).Value.(ast.String)
		if !keyIsString || !isString {
			return refuse("the label %s must be a string with a string value: put it in quotes", key)
		}
		if err := (policies.Label{Key: string(name), Value: string(text)}).Check(); err != nil {
			return refuse("%s", err.Message)
		}
		labels[string(name)] = string(text)
	}
	return labels, nil
}
