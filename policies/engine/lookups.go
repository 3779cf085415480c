package engine

import (
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
)

// lookups are the exceptions that some rules look for.
type lookups struct {
	names []string // sorted
	open  bool     // they also look for names that only evaluation shows
}

func (l lookups) merged(other lookups) lookups {
	if len(other.names) > 0 {
		l.names = slices.Concat(l.names, other.names)
		slices.Sort(l.names)
		l.names = slices.Compact(l.names)
	}
	l.open = l.open || other.open
	return l
}

func (l lookups) includes(name string) bool {
	_, named := slices.BinarySearch(l.names, name)
	return named || l.open
}

// lookupFinder reads the usual ways to look for an exception: exceptions["x"],
// "x" in exceptions and object.get, also through aliases, constants and
// functions that take the name. Any other use of the exceptions is open.
type lookupFinder struct {
	values     map[string]*ast.Term // rules that are another name for a term
	parameters map[string][]int     // functions, and their arguments that name an exception

	// Of the rule being read:
	rule    *ast.Rule
	locals  map[ast.Var]*ast.Term
	found   lookups
	learnt  bool
	visitor *ast.GenericVisitor
}

// findLookups fills in the lookups of rules whose references are resolved.
func findLookups(rules map[*ast.Rule]*facts) {
	f := &lookupFinder{values: map[string]*ast.Term{}, parameters: map[string][]int{}}
	f.visitor = ast.NewGenericVisitor(f.visit)
	aliases, definitions := map[string]*ast.Term{}, map[string]int{}
	for rule := range rules {
		if key := ruleAddress(rule).key(); len(rule.Head.Args) == 0 && rule.Head.Value != nil && !rule.Default && rule.Head.Ref().IsGround() {
			f.enter(rule)
			aliases[key] = f.expand(rule.Head.Value)
			definitions[key]++
		}
	}
	maps.DeleteFunc(aliases, func(key string, _ *ast.Term) bool { return definitions[key] > 1 })
	f.values = aliases
	// A function that is found to take a name makes lookups of its callers.
	for f.learnt = true; f.learnt; {
		f.learnt = false
		for rule, facts := range rules {
			facts.lookups = f.read(rule)
		}
	}
}

func (f *lookupFinder) enter(rule *ast.Rule) {
	f.rule, f.found, f.locals = rule, lookups{}, map[ast.Var]*ast.Term{}
	ast.WalkExprs(rule, func(expr *ast.Expr) bool {
		if name, value, ok := assignment(expr); ok {
			// Of two locals with one name, the one that may hide a lookup is the one to follow.
			if old := f.locals[name]; old == nil || !f.holdsExceptions(old) {
				f.locals[name] = value
			}
		}
		return false
	})
}

func (f *lookupFinder) read(rule *ast.Rule) lookups {
	f.enter(rule)
	for branch := rule; branch != nil; branch = branch.Else {
		f.visitor.Walk(branch.Body)
		// A rule that is the exceptions under another name is followed from its uses.
		isAlias := branch == rule && len(rule.Head.Args) == 0 && f.values[ruleAddress(rule).key()] != nil
		for _, term := range append([]*ast.Term{branch.Head.Key, branch.Head.Value}, branch.Head.Ref()[1:]...) {
			if term != nil && (!isAlias || !f.holdsExceptions(term)) {
				f.visitor.Walk(term)
			}
		}
	}
	return f.found
}

// assignment reads `name := value`.
func assignment(expr *ast.Expr) (ast.Var, *ast.Term, bool) {
	if (expr.IsAssignment() || expr.IsEquality()) && len(expr.Operands()) == 2 && !expr.Negated {
		name, ok := expr.Operand(0).Value.(ast.Var)
		return name, expr.Operand(1), ok
	}
	return "", nil, false
}

// expand replaces the local or the rule that a term starts with by what it stands for.
func (f *lookupFinder) expand(term *ast.Term) *ast.Term {
	const deepest = 8 // aliases of aliases; it also ends x = x
	for range deepest {
		ref, isRef := term.Value.(ast.Ref)
		if !isRef {
			ref = ast.Ref{term}
		}
		value, rest := f.meaning(ref)
		if value == nil {
			break
		}
		if head, ok := value.Value.(ast.Ref); ok {
			term = ast.NewTerm(head.Concat(rest))
		} else if len(rest) > 0 {
			term = ast.NewTerm(ast.Ref{value}.Concat(rest))
		} else {
			term = value
		}
	}
	return term
}

func (f *lookupFinder) meaning(ref ast.Ref) (value *ast.Term, rest ast.Ref) {
	switch head := ref[0].Value.(type) {
	case ast.Call:
		if len(head) == 4 && head[0].String() == ast.ObjectGet.Name {
			return head[1], ast.Ref{head[2]}.Concat(ref[1:])
		}
	case ast.Var:
		path := addressOf(ref)
		if head != "data" || path.within("metadata") {
			return f.locals[head], ref[1:]
		}
		for i := 1; i <= len(path); i++ {
			if value := f.values[path[:i].key()]; value != nil {
				return value, ref[i+1:]
			}
		}
	}
	return nil, nil
}

// belowExceptions returns the keys by which a term goes on from the exceptions.
func (f *lookupFinder) belowExceptions(term *ast.Term) (keys ast.Ref, ok bool) {
	ref, isRef := f.expand(term).Value.(ast.Ref)
	if !isRef || ref.HasPrefix(ast.InputRootRef) {
		return nil, false
	}
	path := addressOf(ref)
	if !ref.HasPrefix(ast.DefaultRootRef) {
		// The features may have come as a function's argument, or out of a rule's body.
		return ref[min(2, len(ref)):], path.within("exceptions")
	}
	if len(path) >= 4 && path[0] == "metadata" && path[2] == "features" && path[3] == "exceptions" {
		return ref[5:], true
	}
	return nil, false
}

func (f *lookupFinder) isExceptions(term *ast.Term) bool {
	keys, ok := f.belowExceptions(term)
	return ok && len(keys) == 0
}

// holdsExceptions is also true of what the exceptions lie within, such as the features.
func (f *lookupFinder) holdsExceptions(term *ast.Term) bool {
	ref, isRef := f.expand(term).Value.(ast.Ref)
	return f.isExceptions(term) || (isRef && ref.HasPrefix(ast.DefaultRootRef) && len(ref) <= len(anyExceptions)+1 && addressOf(ref).overlaps(anyExceptions))
}

var anyExceptions = featuresAddress(anyKey).child("exceptions")

func (f *lookupFinder) visit(node any) (skipChildren bool) {
	switch node := node.(type) {
	case *ast.With:
		return true
	case *ast.Expr:
		if _, value, ok := assignment(node); ok && f.holdsExceptions(value) {
			return true
		}
		if terms, isCall := node.Terms.([]*ast.Term); isCall {
			return f.call(terms)
		}
	case *ast.Term:
		if keys, ok := f.belowExceptions(node); ok {
			if len(keys) == 0 {
				f.found.open = true
			} else {
				f.record(keys[0])
			}
			return true
		}
		// The features are handed on whole, or read by a key that only evaluation shows.
		if ref, ok := f.expand(node).Value.(ast.Ref); ok && ref.HasPrefix(ast.DefaultRootRef) && len(ref) > 1 {
			f.found.open = f.found.open || addressOf(ref).overlaps(anyExceptions)
			// Only what is written is walked: the expansion may hold the term itself, as in x = data.a[x].
			for _, part := range writtenParts(node) {
				f.visitor.Walk(part)
			}
			return true
		}
		if call, ok := node.Value.(ast.Call); ok {
			return f.call(call)
		}
	}
	return false
}

// writtenParts returns the keys of a reference, or the key and default of an object.get.
func writtenParts(term *ast.Term) []*ast.Term {
	switch value := term.Value.(type) {
	case ast.Ref:
		return value[1:]
	case ast.Call:
		return value[2:]
	}
	return nil
}

func (f *lookupFinder) call(terms []*ast.Term) (handled bool) {
	operator, _ := terms[0].Value.(ast.Ref)
	switch {
	case len(terms) == 3 && operator.Equal(ast.Member.Ref()) && f.isExceptions(terms[2]):
		f.record(terms[1])
		return true
	case len(terms) >= 4 && operator.Equal(ast.ObjectGet.Ref()) && f.isExceptions(terms[1]):
		f.record(terms[2])
		return true
	case operator.HasPrefix(ast.DefaultRootRef):
		for _, i := range f.parameters[addressOf(operator).key()] {
			if i+1 < len(terms) {
				f.record(terms[i+1])
			}
		}
	}
	return false
}

func (f *lookupFinder) record(key *ast.Term) {
	key = f.expand(key)
	if name, ok := key.Value.(ast.String); ok {
		f.found = f.found.merged(lookups{names: []string{string(name)}})
		return
	}
	function := ruleAddress(f.rule).key()
	if i := slices.IndexFunc(f.rule.Head.Args, key.Equal); i < 0 {
		f.found.open = true
	} else if !slices.Contains(f.parameters[function], i) {
		f.parameters[function], f.learnt = append(f.parameters[function], i), true
	}
}
