package analysis

import (
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// names knows what the variables of one rule, and the rules around it, stand for.
// It is how `features.exceptions` is seen to be data.metadata[…].features.exceptions.
type names struct {
	aliases map[string]*ast.Term // rules that are another name for a term, by their path
	locals  map[ast.Var]*ast.Term
	// reused are the names that stand for different things in different parts of the rule. locals has only one of those.
	reused map[ast.Var]bool
	// ranOutOfSteps is set once a term has been left partly expanded.
	ranOutOfSteps bool
}

const (
	// maxSteps is for aliases of aliases. It also ends x = x.
	maxSteps = 8
	// longestAlias is how many keys an alias's path may have, since each start of a reference is looked up.
	longestAlias = 64
)

// findAliases returns the values of the rules that have one definition. A default
// or an else rules one out, unless it is another name for the exceptions.
func findAliases(rules map[*ast.Rule]*Facts) map[string]*ast.Term {
	definitions := map[string][]*ast.Rule{}
	hasFallback := map[string]bool{}
	for rule := range rules {
		key := paths.OfRule(rule).MapKey()
		hasFallback[key] = hasFallback[key] || rule.Default || rule.Else != nil
		if !rule.Default {
			definitions[key] = append(definitions[key], rule)
		}
	}
	aliases := map[string]*ast.Term{}
	fallingBack := map[string]*ast.Term{}
	for key, found := range definitions {
		head := found[0].Head
		if len(found) > 1 || len(head.Args) > 0 || head.Value == nil || !head.Ref().IsGround() || len(paths.OfRule(found[0])) > longestAlias {
			continue
		}
		value := namesIn(found[0], nil).expand(head.Value)
		if hasFallback[key] {
			fallingBack[key] = value
		} else {
			aliases[key] = value
		}
	}
	plain := &names{aliases: aliases}
	maps.DeleteFunc(fallingBack, func(_ string, value *ast.Term) bool { return !plain.holdsExceptions(value) })
	maps.Copy(aliases, fallingBack)
	return aliases
}

func namesIn(rule *ast.Rule, aliases map[string]*ast.Term) *names {
	n := &names{aliases: aliases, locals: map[ast.Var]*ast.Term{}, reused: map[ast.Var]bool{}}
	declared := slices.Clone(rule.Head.Args) // those that take their values from elsewhere
	ast.WalkExprs(rule, func(expr *ast.Expr) bool {
		name, value, assigns := source.Assignment(expr)
		if !assigns {
			declared = append(declared, source.LoopVariables(expr)...)
			return false
		}
		earlier := n.locals[name]
		if earlier != nil && !earlier.Equal(value) {
			n.reused[name] = true
		}
		// Of two variables with one name, the one that may hide a lookup is the one to follow.
		if earlier == nil || !n.holdsExceptions(earlier) {
			n.locals[name] = value
		}
		return false
	})
	ast.WalkVars(declared, func(name ast.Var) bool {
		if n.locals[name] != nil {
			n.reused[name] = true
		}
		return false
	})
	return n
}

// isInDoubt reports whether expanding a term goes by way of a reused name.
func (n *names) isInDoubt(term *ast.Term) bool {
	for step := 0; term != nil && step < maxSteps; step++ {
		ref := source.AsRef(term)
		if name, isName := ref[0].Value.(ast.Var); isName && n.reused[name] {
			return true
		}
		term, _ = n.meaningOf(ref)
	}
	return false
}

// expand replaces the variable or the rule that a term starts with by what it stands for.
func (n *names) expand(term *ast.Term) *ast.Term {
	for range maxSteps {
		value, rest := n.meaningOf(source.AsRef(term))
		if value == nil {
			return term
		}
		term = value
		if len(rest) > 0 {
			term = ast.NewTerm(source.AsRef(value).Concat(rest))
		}
	}
	if value, _ := n.meaningOf(source.AsRef(term)); value != nil {
		n.ranOutOfSteps = true
	}
	return term
}

// meaningOf returns what the start of a reference stands for, or nil, and the keys after that start.
func (n *names) meaningOf(ref ast.Ref) (value *ast.Term, rest ast.Ref) {
	switch head := ref[0].Value.(type) {
	case ast.Call:
		if isObjectGet(head) {
			return head[1], n.keysIn(head[2]).Concat(ref[1:])
		}
	case ast.Var:
		path := paths.Of(ref)
		if head != "data" || path.Within("metadata") {
			return n.locals[head], ref[1:]
		}
		for length := 1; length <= min(len(path), longestAlias); length++ {
			if alias := n.aliases[path[:length].MapKey()]; alias != nil {
				return alias, ref[1+length:]
			}
		}
	}
	return nil, nil
}

func isObjectGet(call ast.Call) bool { return len(call) == 4 && call[0].String() == ast.ObjectGet.Name }

// keysIn reads the second argument of object.get, which is one key or an array of them.
func (n *names) keysIn(argument *ast.Term) ast.Ref {
	path := argument
	// One step is enough for a constant, and cannot go round in a circle.
	if _, isCall := source.AsRef(argument)[0].Value.(ast.Call); !isCall {
		if value, rest := n.meaningOf(source.AsRef(argument)); value != nil && len(rest) == 0 {
			path = value
		}
	}
	if _, isArray := path.Value.(*ast.Array); !isArray {
		return ast.Ref{argument}
	}
	keys, _ := policies.Items(path.Value)
	return keys
}

// keysBelowExceptions returns the keys by which a term goes on from the exceptions.
func (n *names) keysBelowExceptions(term *ast.Term) (keys ast.Ref, found bool) {
	ref, isRef := n.expand(term).Value.(ast.Ref)
	if !isRef || ref.HasPrefix(ast.InputRootRef) {
		return nil, false
	}
	path := paths.Of(ref)
	if !ref.HasPrefix(ast.DefaultRootRef) {
		// The features may have come as a function's argument, or out of a rule's body.
		return ref[min(2, len(ref)):], path.Within("exceptions")
	}
	if len(path) > 1 && path.Within(paths.Exceptions(path[1])...) {
		return ref[1+len(paths.AnyExceptions):], true
	}
	return nil, false
}

func (n *names) isExceptions(term *ast.Term) bool {
	keys, found := n.keysBelowExceptions(term)
	return found && len(keys) == 0
}

// holdsExceptions is also true of what the exceptions lie within, such as the features.
func (n *names) holdsExceptions(term *ast.Term) bool {
	if n.isExceptions(term) {
		return true
	}
	ref, isRef := n.expand(term).Value.(ast.Ref)
	if !isRef || !ref.HasPrefix(ast.DefaultRootRef) {
		return false
	}
	path := paths.Of(ref)
	return len(path) <= len(paths.AnyExceptions) && path.Overlaps(paths.AnyExceptions)
}
