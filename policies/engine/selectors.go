package engine

import (
	"context"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

var labelMatcher = address{"library", "v1", "utils", "labels", "match", "v1", "all"}

// readUsualSelectors reads modules in which every rule has the form that DAS writes:
//
//	systems[id] {
//		include := {…}; exclude := {…}; metadata := data.metadata[id]
//		match.all(metadata.labels.labels, include, exclude)
//	}
func readUsualSelectors(modules []*module) (selectors []policies.Selector, ok bool) {
	for _, m := range modules {
		for _, rule := range m.syntax.Rules {
			selector, ok := readUsualSelector(m, rule)
			if !ok || len(m.pkg()) != 3 {
				return nil, false
			}
			selectors = append(selectors, selector)
		}
	}
	return selectors, true
}

func readUsualSelector(m *module, rule *ast.Rule) (selector policies.Selector, ok bool) {
	id, last := rule.Head.Key, rule.Body[len(rule.Body)-1]
	if ruleName(rule) != "systems" || id == nil || (rule.Head.Value != nil && rule.Head.Value.Value != ast.Boolean(true)) ||
		!last.IsCall() || len(last.Operands()) != 3 || last.Negated || len(last.With) > 0 {
		return selector, false
	}
	names := map[ast.Var]*ast.Term{}
	for _, imported := range m.syntax.Imports {
		names[imported.Name()] = imported.Path
	}
	var unused []ast.Var
	for _, expr := range rule.Body[:len(rule.Body)-1] {
		name, value, ok := assignment(expr)
		if !ok || len(expr.With) > 0 || names[name] != nil {
			return selector, false
		}
		names[name], unused = value, append(unused, name)
	}
	expand := func(term *ast.Term) ast.Value {
		ref, isRef := term.Value.(ast.Ref)
		if !isRef {
			ref = ast.Ref{term}
		}
		name, _ := ref[0].Value.(ast.Var)
		if names[name] == nil {
			return term.Value
		}
		unused = slices.DeleteFunc(unused, func(v ast.Var) bool { return v == name })
		if head, ok := names[name].Value.(ast.Ref); ok {
			return head.Concat(ref[1:])
		}
		if len(ref) > 1 {
			return term.Value
		}
		return names[name].Value
	}
	labels := address{"metadata"}.ref().Append(id).Concat(address{"labels", "labels"}.ref()[1:])
	_, idIsVar := id.Value.(ast.Var)
	ok = idIsVar && labelMatcher.ref().Equal(expand(last.OperatorTerm())) && labels.Equal(expand(last.Operand(0)))
	for i, requirements := range []*[]policies.Requirement{&selector.Include, &selector.Exclude} {
		var literal bool
		*requirements, literal = readRequirements(expand(last.Operand(i + 1)))
		ok = ok && literal
	}
	_, malformed := selector.Compile()
	return selector, ok && len(unused) == 0 && malformed == nil
}

func readRequirements(value ast.Value) (requirements []policies.Requirement, ok bool) {
	object, ok := value.(ast.Object)
	return requirements, ok && !object.Until(func(key, values *ast.Term) bool {
		name, isString := key.Value.(ast.String)
		items, isList := policies.Items(values.Value)
		texts := policies.Strings(values.Value)
		requirements = append(requirements, policies.Requirement{Key: string(name), Values: texts})
		return !isString || !isList || len(texts) != len(items)
	})
}

// customSelector is selector Rego of any other form. It is evaluated for one
// system at a time, and sees that system's labels and constant features.
type customSelector struct {
	compiler      *ast.Compiler
	systems       *query
	reads         []address
	lookups       lookups
	selfContained bool // it reads no stack's or library's documents but its own package
}

func (g *Graph) compileSelector(ctx context.Context, owner *policies.Owner, source *unit, c *compiled) (*customSelector, []*policies.Error) {
	l := (&linker{ctx: ctx, graph: g, mayBorrow: true}).compile(slices.Concat(source.modules, source.selectors))
	if c.addUses(l, owner.ID); len(l.errs) > 0 {
		return nil, l.errs
	}
	pkg := home(owner).child("selectors")
	selector := &customSelector{compiler: l.runtime(), systems: newQuery(pkg.child("systems")), selfContained: true}
	rules := l.rulesAt(selector.systems.address)
	if len(rules) == 0 {
		return nil, []*policies.Error{regoError(source.selectors[0].syntax.Package.Location, "the selector must define `systems`, a set of system ids")}
	}
	selector.systems.place = locate(rules[0].Location)
	for _, rule := range rules {
		needs := l.rules.reach([]*ast.Rule{rule})
		if needs.usesRequest() {
			return nil, []*policies.Error{regoError(rule.Location, "a selector may not depend on the input, the clock or chance")}
		}
		if i := slices.IndexFunc(needs.reads, address.inSystemRows); i >= 0 {
			return nil, []*policies.Error{regoError(rule.Location,
				"a selector may not read %s, which the system's owner writes: select by labels or features", needs.reads[i].known())}
		}
		selector.reads, selector.lookups = append(selector.reads, needs.reads...), selector.lookups.merged(needs.lookups)
	}
	for _, read := range selector.reads {
		if !read.within(pkg...) && !read.within("metadata") && !read.within("self") && !read.within("library") {
			selector.selfContained = false
		}
	}
	return selector, nil
}

// selects reports whether the stack applies to the system. If that cannot be
// told, it applies, and the problem denies each request.
func (g *Graph) selects(ctx context.Context, stack *Stack, system *System) (bool, *policies.Problem) {
	switch {
	case stack.Enforcement == policies.Disabled:
		return false, nil
	case len(stack.sources) > 0 && len(stack.matchers) == 0 && stack.custom == nil:
		return true, stack.failure()
	case stack.custom == nil:
		return slices.ContainsFunc(stack.matchers, func(m *policies.Matcher) bool { return m.Matches(system.Labels) }), nil
	}
	var lasting []string
	for _, grant := range system.Grants {
		if grant.ExpiresAt == nil {
			lasting = append(lasting, grant.Name)
		}
	}
	e := g.newEvaluation(ctx, time.Now())
	defer e.end()
	ids, problem := e.members(scope{compiler: stack.custom.compiler, data: system.holding(lasting, nil).folded}, stack.custom.systems)
	return problem != nil || slices.ContainsFunc(ids, ast.StringTerm(system.ID).Equal), problem
}
