package optimize

import (
	"errors"
	"maps"
	"slices"
	"strconv"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/link"
	"overrule/policies/engine/paths"
)

// One kind of constant is more than its value. Given
//
//	blocked contains id if data.blocklist[id]
//
// OPA answers blocked[17] by looking up data.blocklist[17], and stored data takes
// 17 for "17". So blocked[17] holds, though the set is {"17"}. Where stored data
// has such loose keys, the rules that pass their keys on are left to OPA.

// keyPassing says where the rules of a compilation pass their own keys on to data.
type keyPassing struct {
	rules map[*ast.Rule]bool
	// stored are the stored collections that they look in. AnyKey in one stands for many.
	stored []paths.Path
}

func findKeyPassing(compiled *link.Result) keyPassing {
	found := keyPassing{rules: map[*ast.Rule]bool{}}
	for rule := range compiled.Rules.Facts {
		keys := keyVariables(rule)
		ast.WalkRefs(rule.Body, func(ref ast.Ref) bool {
			if !ref.HasPrefix(ast.DefaultRootRef) {
				return false
			}
			for i, key := range ref {
				if name, isVar := key.Value.(ast.Var); i == 0 || !isVar || !keys.Contains(name) {
					continue
				}
				found.rules[rule] = true
				if !leadsIntoRule(compiled.Compiler.RuleTree, ref[:i]) {
					found.stored = append(found.stored, paths.Of(ref[:i]))
				}
			}
			return false
		})
	}
	found.stored = paths.Distinct(found.stored)
	return found
}

// keyVariables returns the variables in a rule's keys, and those that its body equates with them.
func keyVariables(rule *ast.Rule) ast.VarSet {
	keys := ast.ArrayTerm(rule.Head.Ref()[1:]...).Vars()
	if rule.Head.Key != nil {
		keys.Update(rule.Head.Key.Vars())
	}
	for known := 0; known < len(keys); {
		known = len(keys)
		for _, expr := range rule.Body {
			if !expr.IsEquality() || slices.ContainsFunc(expr.Operands(), isRef) {
				continue
			}
			equated := expr.Vars(ast.VarVisitorParams{SkipClosures: true, SkipRefCallHead: true})
			if len(equated.Intersect(keys)) > 0 {
				maps.Copy(keys, equated)
			}
		}
	}
	return keys
}

func isRef(term *ast.Term) bool {
	_, is := term.Value.(ast.Ref)
	return is
}

func leadsIntoRule(tree *ast.TreeNode, ref ast.Ref) bool {
	node := paths.NodeAt(tree, ref)
	return node != nil && len(node.Values) > 0
}

// hasLooseKeys reports whether any of some stored collections is an array, or has a key that a number can find.
func hasLooseKeys(data eval.Data, collections []paths.Path) bool {
	if len(collections) == 0 {
		return false
	}
	whole := data.Whole()
	return slices.ContainsFunc(collections, func(path paths.Path) bool { return isLooseAt(whole, path) })
}

func isLooseAt(document *policies.Document, path paths.Path) bool {
	if !document.IsObject() {
		_, isArray := document.Value().(*ast.Array)
		return isArray
	}
	if len(path) > 0 && path[0] != paths.AnyKey {
		return isLooseAt(document.At(path[0]), path[1:])
	}
	for key, value := range document.All() {
		if len(path) == 0 && looksLikeNumber(key) {
			return true
		}
		if len(path) > 0 && isLooseAt(policies.NewDocument(value), path[1:]) {
			return true
		}
	}
	return false
}

// looksLikeNumber is true of "007" too, since to_number keeps a number's spelling.
func looksLikeNumber(key string) bool {
	_, err := strconv.ParseFloat(key, 64)
	return !errors.Is(err, strconv.ErrSyntax)
}
