package analysis

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// Lookups are the exceptions that some rules look for.
type Lookups struct {
	Names  []string // sorted
	Others bool     // they also look for names that only evaluation shows
}

// Merged returns the lookups of both.
func (l Lookups) Merged(other Lookups) Lookups {
	if len(other.Names) > 0 {
		l.Names = slices.Concat(l.Names, other.Names)
		slices.Sort(l.Names)
		l.Names = slices.Compact(l.Names)
	}
	l.Others = l.Others || other.Others
	return l
}

// IsEmpty reports whether no exception can matter to the rules.
func (l Lookups) IsEmpty() bool { return len(l.Names) == 0 && !l.Others }

// Includes reports whether an exception could matter to the rules.
func (l Lookups) Includes(name string) bool {
	_, isNamed := slices.BinarySearch(l.Names, name)
	return isNamed || l.Others
}

// FindLookups fills in the Lookups of rules that are as Read needs them. It knows
// the usual ways to look for an exception: exceptions["x"], "x" in exceptions and
// object.get, also through aliases, constants and functions that take the name.
// Any other use of the exceptions, a loop over them too, counts as looking for Others.
func FindLookups(rules map[*ast.Rule]*Facts) {
	if !mayLookForAny(rules) {
		return
	}
	f := &lookupFinder{aliases: findAliases(rules), nameParameters: map[string][]int{}}
	f.visitor = ast.NewGenericVisitor(f.visit)
	// A function that turns out to take a name makes lookups of its callers, so they are read again.
	const maxPasses = 16
	for range maxPasses {
		f.foundParameter = false
		for rule, facts := range rules {
			facts.Lookups = f.read(rule)
			facts.Lookups.Others = facts.Lookups.Others || readsGrants(rule, facts)
			facts.RenamesExceptions = f.renamesExceptions(rule)
		}
		if !f.foundParameter {
			return
		}
	}
	for _, facts := range rules {
		facts.Lookups.Others = true
	}
}

// readsGrants reports whether a rule reads the granted exceptions where Overrule keeps them, and not by way of the features.
func readsGrants(rule *ast.Rule, facts *Facts) bool {
	if !paths.AnyOverlap(facts.Reads, []paths.Path{paths.Granted, paths.Withheld, paths.Merging}) {
		return false
	}
	path := paths.OfRule(rule)
	isOverrules := path.Within(paths.Merging...) || (len(path) == len(paths.AnyExceptions) && path.Overlaps(paths.AnyExceptions))
	return !isOverrules
}

// mayLookForAny is false for most systems, whose rules neither read the exceptions nor speak of them.
func mayLookForAny(rules map[*ast.Rule]*Facts) (may bool) {
	word := ast.String(paths.AnyExceptions.Last())
	visitor := ast.NewGenericVisitor(func(node any) (stop bool) {
		text, isString := node.(ast.String)
		may = may || (isString && text == word)
		return may
	})
	for rule, facts := range rules {
		may = may || paths.AnyExceptions.OverlapsAny(facts.Reads) || readsGrants(rule, facts)
		visitor.Walk(rule)
		visitor.Walk(rule.Head.Ref())
	}
	return may
}

type lookupFinder struct {
	visitor        *ast.GenericVisitor
	aliases        map[string]*ast.Term
	nameParameters map[string][]int // functions, and which of their parameters name an exception
	foundParameter bool

	// Of the rule that is being read:
	rule  *ast.Rule
	names *names
	found Lookups
}

func (f *lookupFinder) read(rule *ast.Rule) Lookups {
	f.rule = rule
	f.names = namesIn(rule, f.aliases)
	f.found = Lookups{}
	for name := range f.names.reused {
		f.found.Others = f.found.Others || f.names.holdsExceptions(ast.NewTerm(name))
	}
	isAlias := f.renamesExceptions(rule)
	for branch := rule; branch != nil; branch = branch.Else {
		f.visitor.Walk(branch.Body)
		for _, term := range append([]*ast.Term{branch.Head.Key, branch.Head.Value}, branch.Head.Ref()[1:]...) {
			// A rule that is the exceptions under another name is followed from its uses.
			if term != nil && (!isAlias || branch != rule || !f.names.holdsExceptions(term)) {
				f.visitor.Walk(term)
			}
		}
	}
	f.found.Others = f.found.Others || f.names.ranOutOfSteps
	if f.found.Others {
		f.readLoops()
	}
	return f.found
}

// renamesExceptions is of the rule that is being read. A feature is never followed, so it is no mere name.
func (f *lookupFinder) renamesExceptions(rule *ast.Rule) bool {
	path := paths.OfRule(rule)
	isAlias := len(rule.Head.Args) == 0 && f.aliases[path.MapKey()] != nil && !path.Within("metadata")
	return isAlias && rule.Head.Value != nil && f.names.holdsExceptions(rule.Head.Value)
}

func (f *lookupFinder) visit(node any) (skipChildren bool) {
	switch node := node.(type) {
	case *ast.With:
		// A function that stands in for another gets names that no call of it shows.
		if function, isRef := node.Value.Value.(ast.Ref); isRef && f.nameParameters[paths.Of(function).MapKey()] != nil {
			f.found.Others = true
		}
		f.visitor.Walk(node.Value)
		return true
	case *ast.Expr:
		_, value, assigns := source.Assignment(node)
		if assigns && f.names.holdsExceptions(value) {
			return true // the variable is followed from its uses
		}
		if terms, isCall := node.Terms.([]*ast.Term); isCall {
			return f.readCall(terms)
		}
	case *ast.Term:
		return f.readTerm(node)
	}
	return false
}

func (f *lookupFinder) readTerm(term *ast.Term) (done bool) {
	if keys, found := f.names.keysBelowExceptions(term); found {
		if len(keys) == 0 {
			f.found.Others = true
		} else {
			f.record(keys[0])
		}
		f.walkKeys(term)
		return true
	}
	ref, isRef := f.names.expand(term).Value.(ast.Ref)
	if isRef && len(ref) > 1 && ref.HasPrefix(ast.DefaultRootRef) {
		// The features may be handed on whole, or read by a key that only evaluation shows.
		if paths.Of(ref).Overlaps(paths.AnyExceptions) {
			f.found.Others = true
		}
		f.walkKeys(term)
		return true
	}
	if call, isCall := term.Value.(ast.Call); isCall {
		return f.readCall(call)
	}
	return false
}

// walkKeys reads the keys of a reference, and the key and the default of an object.get. Only
// what is written is walked, since the expansion may hold the term itself, as in x = data.a[x].
func (f *lookupFinder) walkKeys(term *ast.Term) {
	switch value := term.Value.(type) {
	case ast.Ref:
		f.walkKeys(value[0])
		f.visitor.Walk(ast.Args(value[1:]))
	case ast.Call:
		if isObjectGet(value) {
			f.walkKeys(value[1])
			f.visitor.Walk(ast.Args(value[2:]))
		}
	}
}

func (f *lookupFinder) readCall(terms []*ast.Term) (done bool) {
	operator, _ := terms[0].Value.(ast.Ref)
	arguments := terms[1:]
	switch {
	case len(arguments) == 2 && operator.Equal(ast.Member.Ref()) && f.names.isExceptions(arguments[1]):
		f.record(arguments[0])
		return true
	case len(arguments) >= 3 && operator.Equal(ast.ObjectGet.Ref()) && f.names.isExceptions(arguments[0]):
		f.record(arguments[1])
		f.visitor.Walk(arguments[2])
		return true
	case operator.HasPrefix(ast.DefaultRootRef):
		for _, i := range f.nameParameters[paths.Of(operator).MapKey()] {
			if i < len(arguments) {
				f.record(arguments[i])
			}
		}
	}
	return false
}

// record notes a term that is used as the name of an exception.
func (f *lookupFinder) record(key *ast.Term) {
	f.found.Others = f.found.Others || f.names.isInDoubt(key)
	key = f.names.expand(key)
	if name, isString := key.Value.(ast.String); isString {
		f.found = f.found.Merged(Lookups{Names: []string{string(name)}})
		return
	}
	parameter := slices.IndexFunc(f.rule.Head.Args, key.Equal)
	if parameter < 0 {
		f.found.Others = true
		return
	}
	function := paths.OfRule(f.rule).MapKey()
	if !slices.Contains(f.nameParameters[function], parameter) {
		f.nameParameters[function] = append(f.nameParameters[function], parameter)
		f.foundParameter = true
	}
}
