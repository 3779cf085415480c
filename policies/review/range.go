// Package review answers who may do what, by deciding every request that a
// system's object model can name. It prunes nothing, so it cannot differ from a decision.
package review

import (
	"cmp"
	"slices"
	"sort"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/library"
)

// Request is who asks to do what to which thing.
type Request struct {
	Subject, Resource, Action string
}

// compare orders requests by subject, then by resource, and then by action.
func (r Request) compare(other Request) int {
	return cmp.Or(strings.Compare(r.Subject, other.Subject), strings.Compare(r.Resource, other.Resource), strings.Compare(r.Action, other.Action))
}

var (
	subjectKey  = ast.InternedTerm("subject")
	resourceKey = ast.InternedTerm("resource")
	actionKey   = ast.InternedTerm("action")
)

// Fields are what every input holds besides its request, such as a context. They may be nil.
type Fields [][2]*ast.Term

// Input is what the rules are given.
func (r Request) Input(others Fields) ast.Value {
	input := ast.NewObject(
		ast.Item(subjectKey, ast.StringTerm(r.Subject)),
		ast.Item(resourceKey, ast.StringTerm(r.Resource)),
		ast.Item(actionKey, ast.StringTerm(r.Action)),
	)
	for _, field := range others {
		input.Insert(field[0], field[1])
	}
	return input
}

// Range is every request that can be made from three lists, each sorted and with no name twice.
type Range struct {
	Subjects, Resources, Actions []string
}

// Size is how many requests there are.
func (r Range) Size() int { return len(r.Subjects) * len(r.Resources) * len(r.Actions) }

// At returns the request at a position in their order.
func (r Range) At(position int) Request {
	pair := position / len(r.Actions)
	return Request{
		Subject:  r.Subjects[pair/len(r.Resources)],
		Resource: r.Resources[pair%len(r.Resources)],
		Action:   r.Actions[position%len(r.Actions)],
	}
}

// CountBefore is how many requests come before one, which need not be in the range.
func (r Range) CountBefore(request Request) int {
	return sort.Search(r.Size(), func(position int) bool { return r.At(position).compare(request) >= 0 })
}

// CountUpTo is CountBefore, with the request itself if it is in the range.
func (r Range) CountUpTo(request Request) int {
	return sort.Search(r.Size(), func(position int) bool { return r.At(position).compare(request) > 0 })
}

func (r Range) union(other Range) Range {
	return Range{
		Subjects:  library.SortedNames(r.Subjects, other.Subjects),
		Resources: library.SortedNames(r.Resources, other.Resources),
		Actions:   library.SortedNames(r.Actions, other.Actions),
	}
}

// widenedBy returns the requests that some more names add to a range, as ranges that do not overlap.
func (r Range) widenedBy(more Range) []Range {
	all := r.union(more)
	return []Range{
		{Subjects: without(more.Subjects, r.Subjects), Resources: all.Resources, Actions: all.Actions},
		{Subjects: r.Subjects, Resources: without(more.Resources, r.Resources), Actions: all.Actions},
		{Subjects: r.Subjects, Resources: r.Resources, Actions: without(more.Actions, r.Actions)},
	}
}

func has(sorted []string, name string) bool {
	_, isThere := slices.BinarySearch(sorted, name)
	return isThere
}

func without(names, sorted []string) (rest []string) {
	for _, name := range names {
		if !has(sorted, name) {
			rest = append(rest, name)
		}
	}
	return rest
}
