package selector

import (
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

var labelMatcher = paths.Path{"library", "v1", "utils", "labels", "match", "v1", "all"}

// readUsual reads modules in which every rule has the form that DAS writes:
//
//	systems[id] {
//		include := {…}; exclude := {…}; metadata := data.metadata[id]
//		match.all(metadata.labels.labels, include, exclude)
//	}
func readUsual(modules []*source.Module) (selectors []policies.Selector, ok bool) {
	for _, module := range modules {
		if module.Package().Last() != "selectors" || len(module.Package()) != 3 {
			return nil, false
		}
		for _, rule := range module.Syntax.Rules {
			selector, ok := readUsualRule(module, rule)
			if !ok {
				return nil, false
			}
			selectors = append(selectors, selector)
		}
	}
	return selectors, true
}

func readUsualRule(module *source.Module, rule *ast.Rule) (selector policies.Selector, ok bool) {
	id := selectedID(rule)
	call := rule.Body[len(rule.Body)-1]
	if id == nil || !call.IsCall() || len(call.Operands()) != 3 || call.Negated || len(call.With) > 0 {
		return selector, false
	}
	names, ok := readAssignments(module, rule.Body[:len(rule.Body)-1])
	// A name that stands for something is not free to range over the systems.
	if !ok || names.values[ast.Var(id.String())] != nil {
		return selector, false
	}
	labels := paths.Path{"metadata"}.Ref().Concat([]*ast.Term{id, ast.StringTerm("labels"), ast.StringTerm("labels")})
	if !labelMatcher.Ref().Equal(names.expand(call.OperatorTerm())) || !labels.Equal(names.expand(call.Operand(0))) {
		return selector, false
	}
	include, includeIsLiteral := readRequirements(names.expand(call.Operand(1)))
	exclude, excludeIsLiteral := readRequirements(names.expand(call.Operand(2)))
	selector = policies.Selector{Include: include, Exclude: exclude}
	_, malformed := selector.Compile()
	// An assignment that the call does not use is a condition of its own.
	return selector, includeIsLiteral && excludeIsLiteral && len(names.unused) == 0 && malformed == nil
}

// selectedID returns the variable in systems[id], or nil for any other head.
func selectedID(rule *ast.Rule) *ast.Term {
	head := rule.Head
	if source.RuleName(rule) != "systems" || head.Key == nil || (head.Value != nil && head.Value.Value != ast.Boolean(true)) {
		return nil
	}
	if _, isVar := head.Key.Value.(ast.Var); !isVar {
		return nil
	}
	return head.Key
}

// checkHeads refuses a head with another key, as in `systems.prod contains id`, which makes `systems` an object.
func checkHeads(modules []*source.Module) (errs []*policies.Error) {
	for _, module := range modules {
		for _, rule := range module.Syntax.Rules {
			keys := rule.Head.Ref()[1:]
			if len(keys) > 1 || (len(keys) == 1 && rule.Head.Value == nil) {
				errs = append(errs, source.Errorf(rule.Location, "`systems` must be a set of system ids: write `systems contains id`"))
			}
		}
	}
	return errs
}

// names is what a rule's imports and variables stand for.
type names struct {
	values map[ast.Var]*ast.Term
	unused map[ast.Var]bool // the variables that have not been expanded
}

func readAssignments(module *source.Module, body ast.Body) (*names, bool) {
	n := &names{values: map[ast.Var]*ast.Term{}, unused: map[ast.Var]bool{}}
	for _, imported := range module.Syntax.Imports {
		n.values[imported.Name()] = imported.Path
	}
	for _, expr := range body {
		name, value, assigns := source.Assignment(expr)
		if !assigns || len(expr.With) > 0 || n.values[name] != nil {
			return nil, false
		}
		n.values[name] = value
		n.unused[name] = true
	}
	return n, true
}

func (n *names) expand(term *ast.Term) ast.Value {
	ref := source.AsRef(term)
	name, _ := ref[0].Value.(ast.Var)
	value := n.values[name]
	if value == nil {
		return term.Value
	}
	delete(n.unused, name)
	if start, isRef := value.Value.(ast.Ref); isRef {
		return start.Concat(ref[1:])
	}
	if len(ref) > 1 {
		return term.Value
	}
	return value.Value
}

// readRequirements reads a literal such as {"environment": {"production"}}.
func readRequirements(value ast.Value) (requirements []policies.Requirement, ok bool) {
	object, isObject := value.(ast.Object)
	if !isObject {
		return nil, false
	}
	for _, key := range object.Keys() {
		values := object.Get(key).Value
		name, isString := key.Value.(ast.String)
		items, isList := policies.Items(values)
		texts := policies.Strings(values)
		if !isString || !isList || len(texts) != len(items) {
			return nil, false
		}
		requirements = append(requirements, policies.Requirement{Key: string(name), Values: texts})
	}
	return requirements, true
}
