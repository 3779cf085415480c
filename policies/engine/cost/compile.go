// Package cost finds, from its text, the Rego that would take too long to compile, or too much memory to run.
package cost

import (
	"math"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
)

// OPA's compiler can be stopped only between its stages. On a few shapes of Rego one stage takes
// minutes or years, and would go on long after the change was refused. So their time is estimated first.

// What each step takes, as measured on the machine of docs/performance.md.
const (
	perNestedTerm    = 300 * time.Nanosecond // times three for each comprehension around it
	perParameterTerm = 50 * time.Nanosecond  // times two for each object around it
	perElsePair      = 200 * time.Nanosecond
	perItemPair      = 10 * time.Nanosecond  // twenty times the truth, since decisions pay it too
	perEdge          = 3 * time.Microsecond  // from a rule to one that it may use
	perVisit         = 100 * time.Nanosecond // of such an edge, in looking for recursion from each rule
)

// SlowRego is where an estimate passed its limit, and what to do about it.
type SlowRego struct {
	Place  *ast.Location
	Advice string
}

// FindSlowRego returns nil unless compiling would take longer than a limit. The compiler must have made its rule tree.
func FindSlowRego(compiler *ast.Compiler, limit time.Duration) *SlowRego {
	e := &compileEstimator{left: float64(limit)}
	var nodes []*ast.TreeNode
	rules := 0
	compiler.RuleTree.DepthFirst(func(node *ast.TreeNode) (skipInside bool) {
		for _, rule := range node.Values {
			e.addBranches(rule)
			e.addNesting(rule)
			e.addIndexedArrays(rule)
			e.addKeysWithinKeys(rule, 0)
		}
		if len(node.Values) > 0 {
			nodes = append(nodes, node)
			rules += len(node.Values)
		}
		return false
	})
	// Fewer rules cannot be slow, however they use each other.
	const fewRules = 1000
	if rules > fewRules {
		e.addSearches(e.addEdges(compiler.RuleTree, nodes))
	}
	return e.slow
}

// FindSlowParameters is FindSlowRego for the compiler's very first stage, and so takes a module as it was parsed.
func FindSlowParameters(module *ast.Module, limit time.Duration) *SlowRego {
	e := &compileEstimator{left: float64(limit)}
	for _, rule := range module.Rules {
		for branch := rule; branch != nil; branch = branch.Else {
			for _, parameter := range branch.Head.Args {
				e.addParameter(parameter, 1)
			}
		}
	}
	return e.slow
}

func (e *compileEstimator) addParameter(term *ast.Term, times float64) {
	e.spend(times, perParameterTerm, term.Location, "this parameter is nested too deeply; take it apart in the function's body")
	switch value := term.Value.(type) {
	case *ast.Array:
		value.Foreach(func(item *ast.Term) { e.addParameter(item, times) })
	case ast.Object:
		value.Foreach(func(key, item *ast.Term) {
			e.addParameter(key, times)
			e.addParameter(item, 2*times)
		})
	}
}

type compileEstimator struct {
	left float64 // nanoseconds
	slow *SlowRego
}

func (e *compileEstimator) spend(times float64, each time.Duration, place *ast.Location, advice string) {
	e.left -= times * float64(each)
	if e.left < 0 && e.slow == nil {
		e.slow = &SlowRego{Place: place, Advice: advice}
	}
}

func (e *compileEstimator) addBranches(rule *ast.Rule) {
	branches := 0.0
	for branch := rule.Else; branch != nil; branch = branch.Else {
		branches++
	}
	e.spend(branches*branches, perElsePair, rule.Location, "this rule has too many `else` branches; look the value up in an object")
}

func (e *compileEstimator) addNesting(rule *ast.Rule) {
	const growth, usual = 3, 3 * 3 * 3
	times := 1.0
	nests := func(node any) bool {
		switch node.(type) {
		case *ast.ArrayComprehension, *ast.SetComprehension, *ast.ObjectComprehension, *ast.TemplateString:
			return true
		}
		return false
	}
	var visitor *ast.BeforeAfterVisitor
	enter := func(node any) (stop bool) {
		if nests(node) {
			times *= growth
		}
		if template, isTemplate := node.(*ast.TemplateString); isTemplate {
			for _, part := range template.Parts {
				visitor.Walk(part) // which this kind of visitor does not do by itself
			}
		}
		if term, isTerm := node.(*ast.Term); isTerm && times > usual {
			e.spend(times, perNestedTerm, term.Location, "comprehensions or template strings are nested too deeply here; move the inner ones into functions")
		}
		return false
	}
	leave := func(node any) {
		if nests(node) {
			times /= growth
		}
	}
	visitor = ast.NewBeforeAfterVisitor(enter, leave)
	visitor.Walk(rule)
}

// addIndexedArrays is for input.path == ["a", _, …]. OPA's rule index is as slow at each decision as in compiling.
func (e *compileEstimator) addIndexedArrays(rule *ast.Rule) {
	for _, expr := range rule.Body {
		operands := expr.Operands()
		if len(operands) != 2 || expr.IsAssignment() || (!expr.IsEquality() && !expr.Operator().Equal(equalRef)) {
			continue
		}
		for i, operand := range operands {
			array, isArray := operand.Value.(*ast.Array)
			_, isRef := operands[1-i].Value.(ast.Ref)
			if isArray && (isRef || !expr.IsEquality()) {
				items := float64(array.Len())
				e.spend(items*items, perItemPair, expr.Location, "this array is too long to compare here; give it a rule of its own")
			}
		}
	}
}

// addKeysWithinKeys is for {{{"a": 1}: 1}: 1}. OPA writes such a key as JSON text, whose escapes double at each level.
func (e *compileEstimator) addKeysWithinKeys(node any, depth int) {
	const deepest = 4
	ast.WalkTerms(node, func(term *ast.Term) (skipInside bool) {
		object, isObject := term.Value.(ast.Object)
		if !isObject {
			return false
		}
		if depth > deepest {
			e.spend(math.Inf(1), time.Second, term.Location, "objects are used as keys of keys too deeply here")
			return true
		}
		object.Foreach(func(key, item *ast.Term) {
			if !ast.IsScalar(key.Value) {
				e.addKeysWithinKeys(key, depth+1)
			}
			if !ast.IsScalar(item.Value) {
				e.addKeysWithinKeys(item, depth)
			}
		})
		return true
	})
}

var equalRef = ast.Equal.Ref()

const tooManyUses = "too many rules use each other here; keep what is only data as data"

// document is the rules of one node of the tree, taken together.
type document struct {
	rules    []*ast.Rule
	uses     []*document
	edges    int
	seenFrom *document
}

// visits is what going through it once takes. A rule itself is worth a few edges.
func (d *document) visits() int { return d.edges + 4*len(d.rules) }

func (e *compileEstimator) addEdges(root *ast.TreeNode, nodes []*ast.TreeNode) (documents []*document) {
	byNode := map[*ast.TreeNode]*document{}
	for _, node := range nodes {
		byNode[node] = &document{rules: node.Values}
		documents = append(documents, byNode[node])
	}
	for _, user := range documents {
		for _, rule := range user.rules {
			addEdgesTo := func(used *ast.TreeNode) {
				user.uses = append(user.uses, byNode[used])
				user.edges += len(used.Values)
				e.spend(float64(len(used.Values)), perEdge, rule.Location, tooManyUses)
			}
			ast.WalkRefs(rule, func(ref ast.Ref) (skipInside bool) {
				if e.slow == nil && ref.HasPrefix(ast.DefaultRootRef) {
					eachRuleNode(root, ref, addEdgesTo)
				}
				return false
			})
		}
	}
	return documents
}

// eachRuleNode visits the nodes with rules that a reference may lead through, or to.
func eachRuleNode(node *ast.TreeNode, keys ast.Ref, visit func(*ast.TreeNode)) {
	if node == nil {
		return
	}
	if len(node.Values) > 0 {
		visit(node)
	}
	rest := keys[min(1, len(keys)):]
	if len(keys) > 0 && (ast.IsScalar(keys[0].Value) || keys[0].Equal(ast.DefaultRootDocument)) {
		eachRuleNode(node.Child(keys[0].Value), rest, visit)
		return
	}
	for _, child := range node.Children {
		eachRuleNode(child, rest, visit)
	}
}

func (e *compileEstimator) addSearches(documents []*document) {
	var waiting []*document
	for _, start := range documents {
		if e.slow != nil {
			return
		}
		visits := 0
		waiting = append(waiting[:0], start)
		for next := 0; next < len(waiting); next++ {
			for _, used := range waiting[next].uses {
				if used.seenFrom != start {
					used.seenFrom = start
					visits += used.visits()
					waiting = append(waiting, used)
				}
			}
		}
		e.spend(float64(visits*len(start.rules)), perVisit, start.rules[0].Location, tooManyUses)
	}
}
